"""Follows a page from top to bottom. Each call takes the next snippet, so none is passed over."""

from collections import deque
from collections.abc import Iterable

from manual import Fault, Snippet
from sandbox import Program, Sandbox, until


class Reader:
    """`start` is always the beginning of the command that the page must have next."""

    def __init__(self, snippets: Iterable[Snippet], sandbox: Sandbox) -> None:
        self._unread = deque(snippets)
        self.sandbox = sandbox
        self.place = "before the first command"

    def read(self, language: str, start: str = "") -> str:
        if not self._unread:
            raise Fault(f"the page ends, but pages.py expects {language}: `{start}`")
        snippet = self._unread.popleft()
        self.place = snippet.place
        text = snippet.text.replace("cargo run --release -- ", "strop ")
        if snippet.language != language or not text.startswith(start):
            raise Fault(f"the page has `{text}`, but pages.py expects {language}: `{start}`")
        return text

    def take(self, start: str) -> str:
        """The next command, with our ports."""
        return self.sandbox.ports.rewrite(self.read("sh", start))

    def run(self, start: str, *prints: str, on: str = "server", typed: str = "") -> str:
        """Runs the next command to its end, and returns that command."""
        command = self.take(start)
        output = self.sandbox.run(command, on, typed)
        for text in prints:
            if text not in output:
                raise Fault(f"it did not print {text!r}")
        return command

    def retry(self, command: str, prints: str) -> None:
        """Repeats a command that was taken before, until it succeeds and prints this."""

        def succeeds() -> bool:
            program = self.sandbox.start(command)
            return program.finish() == 0 and prints in program.output

        until(f"`{command}` to print {prints!r}", succeeds)

    def fail(self, start: str) -> None:
        if self.sandbox.start(self.take(start)).finish() == 0:
            raise Fault("it should have failed")

    def keep(self, start: str, ready: str, on: str = "server") -> Program:
        """Starts a command that stays in the foreground, and waits until it prints `ready`."""
        program = self.sandbox.start(self.take(start), on)
        program.wait_for(ready)
        return program

    def skip(self, start: str, because: str) -> None:
        self.take(start)
        print(f"{self.place}: `{start}` is not run: {because}")

    def finish(self) -> None:
        if self._unread:
            self.place = self._unread[0].place
            raise Fault("pages.py neither runs this nor says why not")
