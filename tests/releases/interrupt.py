"""Kills an agent in the middle of its migration. Nothing is timed: it is stopped by a lock, or at a certain write."""

import signal
import subprocess
from itertools import count
from pathlib import Path

from ledgers import DATABASE_URL, Ledger, Postgres
from machine import HOME, PATIENCE, SCRATCH, require, require_equal, wait_for

# Each frame of SQLite's log takes two writes, so with an odd step every other kill tears a frame.
WRITES_IN_A_STEP = 15


def agent_command(binary: Path) -> list[str]:
    return [str(binary), "-e", "-f", str(HOME / "p2pagent.cfg")]


def schema(ledger: Ledger) -> dict[str, list[str]]:
    return {table: sorted(ledger.columns(table)) for table in ledger.tables()}


def kill_in_sqlite(binary: Path, ledger: Ledger) -> None:
    """Kills the agent at a later write to the log each time, until its migration has been committed."""
    released = schema(ledger)
    version = ledger.sql("SELECT user_version FROM pragma_user_version")
    kills = 0
    for write in count(1, WRITES_IN_A_STEP):
        tracing = ["strace", "-f", "-o", str(SCRATCH / "trace"), "-P", str(HOME / "state/ledger.db-wal")]
        killing = ["-e", "trace=pwrite64", "-e", f"inject=pwrite64:signal=KILL:when={write}"]
        done = subprocess.run(
            [*tracing, *killing, *agent_command(binary)],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=PATIENCE,
            check=False,
        )
        require_equal(done.returncode, -signal.SIGKILL, f"how the agent ended ({done.stderr!r})")
        if ledger.sql("SELECT user_version FROM pragma_user_version") != version:
            break
        require_equal(schema(ledger), released, f"the tables after a kill at write {write}")
        kills += 1
    require(kills >= 3, f"only {kills} kill(s) came within the migration")


def kill_in_postgres(binary: Path, ledger: Ledger) -> None:
    """Holds a table that the migration changes late, and kills the agent while it waits there."""
    released = schema(ledger)
    holder = subprocess.Popen(["psql", "-XqAt", f"{DATABASE_URL}/p2pagent"], stdin=subprocess.PIPE, text=True)
    print("BEGIN; LOCK partner IN ACCESS SHARE MODE;", file=holder.stdin, flush=True)
    locks = "SELECT 1 FROM pg_locks WHERE relation ="
    wait_for("the lock", lambda: ledger.sql(f"{locks} 'partner'::regclass AND granted"))

    agent = subprocess.Popen(agent_command(binary), stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)
    wait_for("the migration to wait", lambda: ledger.sql(f"{locks} 'partner'::regclass AND NOT granted"))
    has_changed_messages = ledger.sql(f"{locks} 'message'::regclass AND mode = 'AccessExclusiveLock' AND granted")
    require(has_changed_messages, "the migration had not begun")
    agent.kill()
    agent.wait()

    # The server would finish the scripts that it has been sent, so the agent's session is ended too.
    sessions = "FROM pg_stat_activity WHERE application_name LIKE 'p2pagent %'"
    ledger.sql(f"SELECT pg_terminate_backend(pid) {sessions}")
    wait_for("its sessions to end", lambda: not ledger.sql(f"SELECT 1 {sessions}"))
    holder.communicate(timeout=PATIENCE)
    require_equal(schema(ledger), released, "the tables after the kill")


def kill_during_migration(binary: Path, ledger: Ledger) -> None:
    if isinstance(ledger, Postgres):
        kill_in_postgres(binary, ledger)
    else:
        kill_in_sqlite(binary, ledger)
