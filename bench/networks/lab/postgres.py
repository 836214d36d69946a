"""A throwaway PostgreSQL, with a socket in its own folder."""

import os
import shutil
import subprocess
from pathlib import Path

from .commands import run, start
from .waiting import require

# PostgreSQL refuses to run as root.
_AS_NOBODY = ("setpriv", "--reuid=nobody", "--regid=65534", "--clear-groups")


def program(name: str) -> Path:
    return Path(os.environ["POSTGRES_BIN"], name)


class Postgres:
    """Its socket is a file, so that programs in every network namespace reach it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()

    def start(self) -> subprocess.Popen[bytes]:
        """Also listens on the loopback address of the caller's namespace."""
        self.folder.mkdir(mode=0o700)
        shutil.chown(self.folder, "nobody")
        creation = ("--no-sync", "--no-locale", "-E", "UTF8", "-A", "trust", "-U", "postgres")
        run(*_AS_NOBODY, program("initdb"), *creation, "-D", self.folder)
        process = start(
            self.folder.with_suffix(".log"),
            *_AS_NOBODY,
            program("postgres"),
            *("-D", self.folder, "-k", self.folder, "-h", "127.0.0.1"),
            *("-c", "fsync=off", "-c", "max_connections=1500", "-c", "autovacuum=off"),
        )
        require(self._is_ready, "PostgreSQL")
        return process

    def sql(self, statement: str) -> None:
        run(program("psql"), "-h", self.folder, "-U", "postgres", "-Xc", statement)

    def create_database(self, name: str) -> str:
        """Returns its URL."""
        self.sql(f'create database "{name}"')
        return f"postgres://postgres@localhost/{name}?host={self.folder}"

    def _is_ready(self) -> bool:
        argv = [program("pg_isready"), "-q", "-U", "postgres", "-h", self.folder]
        return subprocess.run([str(word) for word in argv], check=False).returncode == 0
