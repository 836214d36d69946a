"""What each command of the manual must do. The commands themselves come from the pages."""

import os
import re
from collections.abc import Callable

import services
from manual import Fault
from reader import Reader
from sandbox import Program, until

CONNECTED = "is connected"


def readme(page: Reader) -> None:
    demo = page.keep("strop demo", "Ctrl-C")
    urls = re.findall(r"http://127\.0\.0\.1:\d+/\w*", demo.output)
    if len(urls) != 2:
        raise Fault("it did not print the URLs of the portal and the console")
    for url in urls:
        if "<html" not in page.sandbox.run(f"curl --fail --location {url}"):
            raise Fault(f"{url} is no web page")
    demo.interrupt()
    page.skip(
        "cargo install", because="it compiles for minutes, and scripts/install-check installs"
    )

    services.postgres(page.sandbox)
    page.sandbox.ports.reserve(15432)
    services.strop(page.sandbox, page.take("strop serve"))
    _tickets(page, 2)
    page.keep("strop outlet", CONNECTED)
    inlet = page.keep("strop inlet", CONNECTED)
    call = page.run("psql", "1042", typed="select 1000 + 42;")
    _expect_need_of(page, inlet, call)


def getting_started(page: Reader) -> None:
    greeting = "Hello through the portal"
    page.sandbox.ports.reserve(3000, 13000)
    services.strop(page.sandbox, page.take("strop serve"))
    page.run("mkdir site")
    page.keep("python3 -m http.server", "Serving HTTP")
    _tickets(page, 2)
    page.keep("strop outlet", CONNECTED)
    inlet = page.keep("strop inlet", CONNECTED)
    page.run("curl", greeting)
    page.run("strop member list", "site", "laptop", "online")
    page.run("strop relay list", "site")

    page.run("strop policy set")
    page.fail("curl")
    page.retry(page.take("strop refusal list"), "(laptop)")
    page.run("strop policy set")
    call = page.take("curl")
    page.retry(call, greeting)
    _expect_need_of(page, inlet, call)


def postgresql(page: Reader) -> None:
    services.strop(page.sandbox)
    services.postgres(page.sandbox)
    page.sandbox.ports.reserve(15432)
    _tickets(page, 2)
    page.keep("strop outlet", CONNECTED, on="database")
    inlet = page.keep("strop inlet", CONNECTED, on="analyst")
    call = page.run("psql", "PostgreSQL", "(1 row)", on="analyst")
    _expect_need_of(page, inlet, call)


def http_api(page: Reader) -> None:
    orders = '[{"id": 1042}]'
    services.strop(page.sandbox)
    services.http_api(page.sandbox, orders)
    page.sandbox.ports.reserve(13000)
    page.run("strop project update")
    _tickets(page, 2)
    first = page.keep("strop outlet", CONNECTED, on="first")
    inlet = page.keep("strop inlet", CONNECTED, on="caller")
    call = page.take("curl")
    page.retry(call, orders)

    page.sandbox.start(first.command, "second").wait_for(CONNECTED)
    first.interrupt()
    page.retry(call, orders)
    _expect_need_of(page, inlet, call)


def ssh(page: Reader) -> None:
    services.strop(page.sandbox)
    sshd = services.sshd(page.sandbox, alias="build")
    page.sandbox.ports.reserve(2222)
    _tickets(page, 2)
    page.keep("strop outlet", CONNECTED, on="host")
    inlet = page.keep("strop inlet", CONNECTED, on="laptop")
    call = page.run("ssh", os.uname().nodename, on="laptop")
    sshd.wait_for("Accepted publickey")
    _expect_need_of(page, inlet, call)


def kafka(page: Reader) -> None:
    record, sandbox = "order 1042 has shipped", page.sandbox
    services.strop(sandbox)
    services.kafka(sandbox, "orders")
    _tickets(page, 3)
    sandbox.start(page.take("ockam node create"), "brokers")
    until("the brokers' relay", lambda: "kafka" in services.relays(sandbox))

    def start_node(machine: str) -> None:
        # The page has the same ports on two machines.
        sandbox.ports.reserve(19092, 19093)
        (sandbox.folder / "kafka.yaml").write_text(sandbox.ports.rewrite(configuration))
        sandbox.start(page.take("ockam node create"), machine)
        page.retry(f"kcat -b 127.0.0.1:{sandbox.ports[19092]} -L -m 1", '"orders"')

    configuration = page.read("yaml")
    start_node("consumer")
    consumer = sandbox.start(page.take("kcat"))
    until("the consumer's relay", lambda: "consumer_orders_0" in services.relays(sandbox))

    start_node("producer")
    page.run("echo")
    consumer.wait_for(record)

    held = sandbox.run(f"kcat -b 127.0.0.1:{sandbox.ports[9092]} -t orders -C -c 1 -q")
    if len(held) <= len(record) or "shipped" in held:
        raise Fault("the broker does not hold the record as ciphertext")


def _tickets(page: Reader, count: int) -> None:
    for _ in range(count):
        page.run("strop ticket create")


def _expect_need_of(page: Reader, inlet: Program, client: str) -> None:
    """A client that reached its service directly would print the same, so take the inlet away."""
    inlet.interrupt()
    if page.sandbox.start(client).finish() == 0:
        raise Fault("it also works without the inlet")


Scenario = Callable[[Reader], None]

# For each page, its sections that have a scenario of their own. `None` stands for all others.
SCENARIOS: dict[str, dict[str | None, Scenario]] = {
    "README.md": {None: readme},
    "docs/getting-started.md": {None: getting_started},
    "docs/recipes.md": {
        "PostgreSQL": postgresql,
        "An HTTP API": http_api,
        "SSH": ssh,
        "Kafka": kafka,
    },
}
