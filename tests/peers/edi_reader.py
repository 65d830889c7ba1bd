"""Reads EDI files with pyx12 or pydifact, and prints a JSON list of what each has: edi_reader.py FILE..."""

import io
import json
import logging
import sys
import warnings
from pathlib import Path
from typing import Any

import pyx12.params
import pyx12.x12file
import pyx12.x12n_document
from pydifact.segmentcollection import Interchange

ISA12 = slice(84, 89)
# pyx12 has the maps of the 997 and 999 only for the groups of health care.
MAPPED_FUNCTIONS = {"HC"}


def read_x12(text: str) -> dict[str, Any]:
    """pyx12 checks counts and control numbers as it reads. It knows no ISA12 but two, so others are made 00401."""
    version = text[ISA12]
    if version not in ("00401", "00501"):
        text = text[: ISA12.start] + "00401" + text[ISA12.stop :]

    reader = pyx12.x12file.X12Reader(io.StringIO(text, newline=""))
    segments: list[str] = []
    errors: list[str] = []
    functions: set[str] = set()
    for segment in reader:
        segments.append(segment.format("", "*", ":"))
        errors += [error[2] for error in reader.pop_errors()]
        if segment.get_seg_id() == "AK1":
            functions.add(str(segment.get_value("AK101")))
    reader.cleanup()
    errors += [error[2] for error in reader.pop_errors()]

    is_valid = None
    if functions and functions <= MAPPED_FUNCTIONS:
        is_valid = pyx12.x12n_document.x12n_document(pyx12.params.params(), io.StringIO(text), None, None)
    return {"segments": segments, "errors": errors, "version": version, "fits_the_map": is_valid}


def read_edifact(text: str) -> dict[str, Any]:
    """pydifact writes the trailers afresh, from what it has read, so they show what it has counted."""
    interchange = Interchange.from_str(text)
    messages = list(interchange.get_messages())
    trailers = [message.get_footer_segment() for message in messages]
    segments = [interchange.get_header_segment(), *interchange.segments]

    def spell(element: Any) -> str:
        return ":".join(element) if isinstance(element, list) else str(element or "")

    written = [segment.elements for segment in interchange.segments if segment.tag == "UNT"]
    counted = [trailer.elements for trailer in trailers]
    return {
        "segments": ["+".join([segment.tag, *map(spell, segment.elements)]) for segment in segments],
        "errors": [] if written == counted else [f"the UNTs have {written}, not {counted}"],
        "version": str(interchange.syntax_identifier[1]),
    }


def main() -> None:
    warnings.simplefilter("ignore")
    logging.basicConfig(level=logging.ERROR)
    texts = [Path(name).read_bytes().decode() for name in sys.argv[1:]]
    print(json.dumps([read_x12(text) if text.startswith("ISA") else read_edifact(text) for text in texts]))


if __name__ == "__main__":
    main()
