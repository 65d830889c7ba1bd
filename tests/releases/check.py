"""Holds a binary to a pinned release: `check.py BINARY FOLDER sqlite|postgres|names [killed|encrypted]`."""

import sys
from pathlib import Path

import machine
import names
from encrypt import encrypt_home
from finish import Finishing
from interrupt import kill_during_migration
from ledgers import Ledger, Sqlite, open_ledger
from tour import Tour

from agent import print_logs

# The embedded ledger never writes these.
POSTGRES_ONLY = {"node", "body_piece"}


def restored(ledger_name: str, folder: Path) -> Ledger:
    ledger = open_ledger(ledger_name)
    ledger.restore(folder)
    machine.require({"message", "job"} <= set(ledger.tables()), "the fixture has no ledger")
    unused = POSTGRES_ONLY if isinstance(ledger, Sqlite) else set()
    machine.require_equal(ledger.empty_tables(), unused, "the fixture's empty tables")
    return ledger


def check_names(binary: Path, folder: Path) -> None:
    Sqlite().restore(folder)
    tour = Tour(binary)
    found = tour.run()
    found["defaults"] = names.defaults(tour.agent)
    found["flags"] = names.flags(binary)

    gone = []
    for kind in ["commands", "options", *found]:
        pinned = set((folder / f"{kind}.txt").read_text().splitlines())
        machine.require(pinned, f"{kind}.txt is empty")
        missing = pinned - found[kind] if kind in found else names.not_understood(tour.agent, pinned)
        gone += [f"  {kind}.txt: {line}" for line in sorted(missing)]
    if gone:
        sys.exit("\n".join([f"These names of release {folder.name} have gone:", *gone]))


def main() -> None:
    binary, folder = (Path(word).resolve() for word in sys.argv[1:3])
    machine.enter()
    try:
        if sys.argv[3] == "names":
            check_names(binary, folder)
        else:
            ledger = restored(sys.argv[3], folder)
            if "killed" in sys.argv[4:]:
                kill_during_migration(binary, ledger)
            if "encrypted" in sys.argv[4:]:
                encrypt_home(binary, ledger)
            else:
                Finishing(binary, ledger).run()
    except Exception:
        print_logs()
        raise


if __name__ == "__main__":
    main()
