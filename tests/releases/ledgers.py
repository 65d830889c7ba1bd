"""The two ledgers as another program sees them, and the files in which a fixture is kept."""

import lzma
import sqlite3
import subprocess
from abc import ABC, abstractmethod
from contextlib import closing
from pathlib import Path

from machine import HOME, MEMORY, PROJECT, ROOT, require, run

DATABASE_URL = "postgresql://p2pagent:sesame@127.0.0.1:5432"


class Ledger(ABC):
    name: str
    # The lines of a configuration that choose this ledger.
    settings: str

    @abstractmethod
    def sql(self, statement: str) -> list[str]:
        """Runs one statement, and gives the first column of its rows."""

    @abstractmethod
    def tables(self) -> list[str]: ...

    @abstractmethod
    def columns(self, table: str) -> list[str]:
        """Each column's name and type."""

    def empty_tables(self) -> set[str]:
        return {table for table in self.tables() if not self.sql(f"SELECT 1 FROM {table} LIMIT 1")}

    def save(self, folder: Path) -> None:
        # The POSIX format keeps modification times to the nanosecond, by which outbox files are known.
        manner = ["--format=posix", "--pax-option=delete=atime,delete=ctime", "--numeric-owner", "--sort=name"]
        packed = run("tar", "--create", *manner, "--exclude=*.sock", "--directory", ROOT, HOME.name, MEMORY.name)
        (folder / f"{self.name}-home.tar.xz").write_bytes(lzma.compress(packed))

    def restore(self, folder: Path) -> None:
        packed = lzma.decompress((folder / f"{self.name}-home.tar.xz").read_bytes())
        run("tar", "--extract", "--same-permissions", "--directory", ROOT, given=packed)


class Sqlite(Ledger):
    name = "sqlite"
    settings = ""

    def sql(self, statement: str) -> list[str]:
        # A connection that may write would fold the log into the file when it is the last to close.
        mode = "ro" if statement.startswith("SELECT") else "rw"
        with closing(sqlite3.connect(f"file:{HOME}/state/ledger.db?mode={mode}", uri=True, timeout=60)) as ledger:
            rows = ledger.execute(statement).fetchall()
            ledger.commit()
        return [str(row[0]) for row in rows]

    def tables(self) -> list[str]:
        return self.sql("SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%'")

    def columns(self, table: str) -> list[str]:
        return self.sql(f"SELECT name || ' ' || lower(type) FROM pragma_table_info('{table}')")


class Postgres(Ledger):
    name = "postgres"
    server = "set -ddpostgres -dh127.0.0.1:5432 -dnp2pagent -dup2pagent -dwsesame"
    settings = f"{server}\ndbconnect"

    def __init__(self) -> None:
        script = [str(PROJECT / "tests/peers/postgres"), "127.0.0.1", "5432", "fsync=off"]
        self.process = subprocess.Popen(script, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        require(self.process.stdout and self.process.stdout.readline(), "PostgreSQL did not start")
        run("psql", "-X", f"{DATABASE_URL}/postgres", "-c", "CREATE DATABASE p2pagent")

    def psql(self, script: bytes) -> bytes:
        return run("psql", "-XqAt", "-v", "ON_ERROR_STOP=1", f"{DATABASE_URL}/p2pagent", given=script)

    def sql(self, statement: str) -> list[str]:
        return self.psql(statement.encode()).decode().splitlines()

    def tables(self) -> list[str]:
        return self.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")

    def columns(self, table: str) -> list[str]:
        source = f"information_schema.columns WHERE table_schema = 'public' AND table_name = '{table}'"
        return self.sql(f"SELECT column_name || ' ' || data_type FROM {source}")

    def save(self, folder: Path) -> None:
        super().save(folder)
        lines = run("pg_dump", "--no-owner", f"{DATABASE_URL}/p2pagent").splitlines(keepends=True)
        # Only the newest versions of psql know these two commands.
        portable = b"".join(line for line in lines if not line.startswith((b"\\restrict", b"\\unrestrict")))
        (folder / "postgres.sql.xz").write_bytes(lzma.compress(portable))

    def restore(self, folder: Path) -> None:
        super().restore(folder)
        self.psql(lzma.decompress((folder / "postgres.sql.xz").read_bytes()))


def open_ledger(name: str) -> Ledger:
    return Postgres() if name == Postgres.name else Sqlite()
