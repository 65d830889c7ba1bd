"""Pins a release: `pin.py BINARY REFERENCE FOLDER` writes what BINARY stores, and its names, into FOLDER.

REFERENCE is that release's docs/reference.md. Run it as root, with the Python of target/peers.
"""

import lzma
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import machine
import names
from begin import Beginning
from ledgers import Sqlite, open_ledger
from tour import Tour

from agent import print_logs


def pin_state(binary: Path, ledger_name: str, folder: Path) -> None:
    ledger = open_ledger(ledger_name)
    Beginning(binary, ledger).run()
    ledger.save(folder)


def pin_names(binary: Path, reference: names.Reference, folder: Path) -> None:
    Sqlite().restore(folder)
    tour = Tour(binary)
    found = tour.run()
    left_out = set(names.command_names(tour.agent)) - tour.commands_run
    machine.require(not left_out, f"tour.py does not run {left_out}")

    found["commands"] = names.commands(tour.agent, reference)
    found["options"] = names.options(tour.agent, reference)
    found["defaults"] = names.defaults(tour.agent, reference)
    found["flags"] = names.flags(binary)
    for kind, lines in found.items():
        (folder / f"{kind}.txt").write_text("".join(f"{line}\n" for line in sorted(lines)))


def refuse_traces_of_this_machine(binary: Path, folder: Path) -> None:
    # A short host name also occurs in ciphertext by chance, so it is looked for as mail and URLs would have it.
    host = socket.gethostname()
    traces = [f"@{host}>", f'"{host}"', f"//{host}:", f"//{host}/", "BEGIN PRIVATE KEY", "BEGIN RSA PRIVATE KEY"]
    traces += [f"{place}/" for place in [machine.PROJECT, binary.parent, Path.home(), tempfile.gettempdir()]]
    for path in folder.iterdir():
        content = lzma.decompress(path.read_bytes()) if path.suffix == ".xz" else path.read_bytes()
        for trace in traces:
            # A dump has its binary values in hexadecimal.
            is_there = trace.encode() in content or trace.encode().hex().encode() in content
            machine.require(not is_there, f"{path} holds {trace}")


def main() -> None:
    binary, reference, folder = (Path(word).resolve() for word in sys.argv[1:4])
    if len(sys.argv) == 4:
        folder.mkdir(parents=True, exist_ok=True)
        # Each part needs a machine of its own.
        for part in ["sqlite", "postgres", "names"]:
            subprocess.run([sys.executable, "-B", *sys.argv, part], check=True)
        refuse_traces_of_this_machine(binary, folder)
        return

    machine.enter()
    try:
        if sys.argv[4] == "names":
            pin_names(binary, names.Reference(reference), folder)
        else:
            pin_state(binary, sys.argv[4], folder)
    except Exception:
        print_logs()
        raise


if __name__ == "__main__":
    main()
