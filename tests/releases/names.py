"""The names that other programs rely on, as lines of text: read from a binary, and looked for in a later one."""

import json
import re
import subprocess
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from ledgers import Ledger
from machine import require

from agent import WEB_PORT, Agent, request, web

# Words are read from left to right, and nothing runs if one is wrong. So a line is understood if,
# with this word at its end, the complaint is about this word.
LAST_WORD = "--and-nothing-more"

# What to write for each word of a usage line.
ARGUMENTS = {
    "BITS": "2048",
    "CONDITION": "filename",
    "COMMAND": "status",
    "CONTROL-URL": "127.0.0.1:3501",
    "GROUP": "1",
    "PENDING": "n",
    "PROTOCOL": "http",
    "RECEIPT-URL": "http://127.0.0.1/",
    "SUBJECT": "CN=acme",
    "TO-URL": "http://127.0.0.1/",
    "URL": "http://127.0.0.1:4080/",
    "USAGE": "E",
    "-fCCERT": "-fCa.crt",
}
# An option gets the first of these values that the binary takes.
VALUES = [
    *[
        "1",
        "16",
        "4096",
        "127.0.0.1",
        "20990101000000",
        "sign",
        "postgres",
        "a:b",
        "CN=acme",
        "text/plain",
        "a@b.example",
    ],
    *["MAILBOXID=Q", "QM=amqp://127.0.0.1", "smtp://127.0.0.1"],
]
SHARED_TABLES = ["relationship", "certkey", "keypair", "server", "workorder", "notice", "p2proute"]


def is_understood(agent: Agent, line: str) -> bool:
    done = agent.ctl(f"{line} {LAST_WORD}")
    return done.returncode == 2 and LAST_WORD in json.loads(done.stdout)["error"]


def not_understood(agent: Agent, lines: set[str]) -> set[str]:
    with ThreadPoolExecutor(4) as pool:
        verdicts = {line: pool.submit(is_understood, agent, line) for line in lines}
    return {line for line, verdict in verdicts.items() if not verdict.result()}


def usage_of(agent: Agent, command: str) -> str:
    return str(agent.ok(f"help {command}")["help"].splitlines()[0])


def command_names(agent: Agent) -> list[str]:
    return re.findall(r"^  (\S+)", agent.ok("help")["help"], re.MULTILINE)


def forms(usage: str) -> list[str]:
    """Lines that fit a usage line: one with the first word of each choice, and one for each other word."""
    bare = re.sub(r"(\| )?\[?OPTION\.\.\.\]?|[\[\]]", "", usage)
    choices = [[ARGUMENTS.get(word, word) for word in choice.split("|")] for choice in bare.split()]
    first = [words[0] for words in choices]
    others = [[*first[:at], word, *first[at + 1 :]] for at, words in enumerate(choices) for word in words[1:]]
    return [" ".join(words) for words in [first, *others]]


class Reference:
    """The release's docs/reference.md. It only suggests what to ask the binary, whose `help` hides other spellings."""

    def __init__(self, path: Path) -> None:
        self.text = path.read_text()

    def aliases(self, command: str) -> list[str]:
        also = re.search(rf"^\| `{command}[ `].* Also (`.*`)\. \|$", self.text, re.MULTILINE)
        return re.findall("`([^`]+)`", also[1]) if also else []

    def spellings(self, option: str) -> list[str]:
        row = re.search(rf"^\| `({re.escape(option)}(, [^`]+)?)`", self.text, re.MULTILINE)
        return row[1].split(", ") if row else [option]

    def has_default(self, option: str, default: str) -> bool:
        return bool(
            re.search(rf"^\| `{re.escape(option)}[`,].* \| {re.escape(default)} \| [^|]+\|$", self.text, re.MULTILINE)
        )


def commands(agent: Agent, reference: Reference) -> set[str]:
    lines = set()
    for name in command_names(agent):
        for form in forms(usage_of(agent, name)):
            lines |= {spelling + form.removeprefix(name) for spelling in [name, *reference.aliases(name)]}
    require(not not_understood(agent, lines), f"the binary does not take {not_understood(agent, lines)}")
    return lines


def described_options(agent: Agent, command: str) -> Iterator[tuple[str, str]]:
    """Each option as `help` spells it, such as `-nN`, and what it says of it."""
    yield from re.findall(r'^  (-[^" ]+(?:"[^"]+")?) +(.*)$', agent.ok(f"help {command}")["help"], re.MULTILINE)


def options(agent: Agent, reference: Reference) -> set[str]:
    """A line for each command that takes an option, in each spelling and with each of its choices."""
    lines = set()
    for command in command_names(agent):
        usage = usage_of(agent, command)
        starts = [command] if "| OPTION" in usage else forms(usage)
        for option, meaning in described_options(agent, command):
            spellings = reference.spellings(option)
            prefixes = [prefix_of(spelling) for spelling in spellings]
            listed = re.search(r": ([\w, -]+)( \(.*\))?$", meaning)
            choices = listed[1].split(", ") if listed and prefixes[0] != option else []

            samples = [""] if prefixes[0] == option else choices + VALUES
            tries = ((start, value) for value in samples for start in starts)
            found = next((pair for pair in tries if is_understood(agent, f"{pair[0]} {prefixes[0]}{pair[1]}")), None)
            if found is None:
                raise AssertionError(f"no value of VALUES fits {command} {option}")
            start, value = found

            spelled = {f"{start} {prefix}{value}" for prefix in prefixes}
            require(not not_understood(agent, spelled), f"the binary does not take all of {spelled}")
            chosen = {f"{start} {prefixes[0]}{choice}" for choice in choices if " " not in choice}
            lines |= spelled | (chosen - not_understood(agent, chosen))
    return lines


def prefix_of(spelling: str) -> str:
    """An option without its placeholder: `--keep=` of `--keep=TIME`, `-fN` of `-fNFILE`, and `-n` of `-nN`."""
    if spelling.startswith("--"):
        return "".join(spelling.partition("=")[:2])
    return spelling[:2] if spelling in {"-mN", "-nN"} else spelling[:3]


def defaults(agent: Agent, reference: Reference | None = None) -> set[str]:
    """With a reference, remarks in brackets are told from defaults."""
    lines = set()
    for command in command_names(agent):
        for option, meaning in described_options(agent, command):
            default = re.search(r"\(([^()]+)\)$", meaning)
            if default and (reference is None or reference.has_default(option, default[1])):
                lines.add(f"{prefix_of(option)} {default[1]}")
    return lines


def flags(binary: Path, subcommand: str = "") -> set[str]:
    """The process's subcommands, and the flags, named values and defaults of each."""
    done = subprocess.run([str(binary), *subcommand.split(), "--help"], capture_output=True, text=True, check=True)
    start = f"p2pagent {subcommand}".strip()
    lines = {start}

    listed = re.search(r"^Subcommands:\n((?:  .*\n)+)", done.stdout, re.MULTILINE)
    for name in re.findall(r"^  (\S+)", listed[1] if listed else "", re.MULTILINE):
        lines |= flags(binary, f"{subcommand} {name}".strip())

    for head, meaning in re.findall(r"^ {2,6}([-<\[]\S*(?: \S+)*)(.*(?:\n {8,}.*)*)", done.stdout, re.MULTILINE):
        aliases = re.findall(r"--[\w-]+", " ".join(re.findall(r"\[alias(?:es)?: ([^\]]+)\]", meaning)))
        spellings = re.findall(r"(?<![\w<\[-])--?[\w-]+", head) + aliases
        value = " VALUE" if spellings and "<" in head else ""
        lines |= {f"{start} {spelling}{value}" for spelling in spellings}
        for values in re.findall(r"\[possible values: ([^\]]+)\]", meaning):
            lines |= {" ".join([start, *spellings[-1:], value]) for value in values.split(", ")}
        for default in re.findall(r"\[default: (\S+)\]", meaning):
            lines.add(f"{start} {spellings[-1] if spellings else head} defaults to {default}")
    return lines


def schema_fields(schema: dict[str, Any], components: dict[str, Any], path: str, is_request: bool) -> Iterator[str]:
    if "$ref" in schema:
        schema = components[schema["$ref"].rsplit("/", 1)[1]]
    for part in schema.get("allOf", []) + schema.get("oneOf", []):
        yield from schema_fields(part, components, path, is_request)

    kinds = schema.get("type", [])
    yield from (f"{path} is {kind}" for kind in ([kinds] if isinstance(kinds, str) else kinds) if kind != "null")
    yield from (f"{path} may be {value}" for value in schema.get("enum", []))
    if "items" in schema:
        yield from schema_fields(schema["items"], components, f"{path}[]", is_request)
    for name, field in schema.get("properties", {}).items():
        yield from schema_fields(field, components, f"{path}.{name}", is_request)
        if is_request and name not in schema.get("required", []):
            yield f"{path}.{name} is optional"


def routes() -> set[str]:
    """Each route with its parameters, statuses and JSON fields, from the description that the agent serves."""
    description = web("GET", "/api/openapi.json").json()
    components = description["components"]["schemas"]
    lines = {f"GET {path}" for path in ["/", "/api/openapi.json"] if web("GET", path).status == 200}
    for path, operations in description["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            lines.add(route)
            for parameter in operation.get("parameters", []):
                name = f"{route} {parameter['in']} {parameter['name']}"
                lines |= set(schema_fields(parameter["schema"], components, name, is_request=True))
                if not parameter.get("required"):
                    lines.add(f"{name} is optional")
            # Every route is described with the same refusals.
            successes = {status: body for status, body in operation["responses"].items() if status.startswith("2")}
            lines |= {f"{route} {status}" for status in successes}
            for part, body in {"request": operation.get("requestBody", {}), **successes}.items():
                for media, content in body.get("content", {}).items():
                    lines.add(f"{route} {part} {media}")
                    schema = content.get("schema", {})
                    lines |= set(schema_fields(schema, components, f"{route} {part} $", part == "request"))

    columns = web("GET", "/api/messages.csv").body.decode("utf-8-sig").splitlines()[0].split(",")
    lines |= {f"GET /api/messages.csv column {number} is {name}" for number, name in enumerate(columns, 1)}
    return lines | json_fields("a refusal", json.loads(request(WEB_PORT, "GET", "/api/status", {}).body))


def json_fields(source: str, value: object, path: str = "$") -> set[str]:
    """Each field's path; and its type, unless it is null."""
    kinds = {bool: "boolean", int: "number", float: "number", str: "string", list: "array", dict: "object"}
    lines = {f"{source} {path}"}
    if value is not None:
        lines.add(f"{source} {path} is {kinds[type(value)]}")
    if isinstance(value, dict):
        lines.update(*(json_fields(source, field, f"{path}.{name}") for name, field in value.items()))
    if isinstance(value, list):
        lines.update(*(json_fields(source, item, f"{path}[]") for item in value))
    return lines


def columns(ledger: Ledger) -> set[str]:
    return {f"{ledger.name} {table}.{column}" for table in SHARED_TABLES for column in ledger.columns(table)}


def metrics() -> set[str]:
    """Each metric's type and labels, with the values of the labels that have a fixed set of them."""
    text = web("GET", "/metrics").body.decode()
    lines = {f"{name} is a {kind}" for name, kind in re.findall(r"^# TYPE (\S+) (\S+)", text, re.MULTILINE)}
    for name, labels in re.findall(r"^(\w+)(?:\{(.*)\})? ", text, re.MULTILINE):
        lines.add(name)
        for label, value in re.findall(r'(\w+)="([^"]*)"', labels):
            lines.add(f"{name} {label}={value}" if label in {"direction", "kind", "state", "le"} else f"{name} {label}")
    return lines
