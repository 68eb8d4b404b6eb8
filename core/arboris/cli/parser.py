"""The command line's grammar, generated from the catalogue."""

import argparse
from collections.abc import Sequence
from typing import Any

from arboris._version import VERSION
from arboris.catalogue import FAMILIES, JOBS, Job, method_of
from arboris.options.declare import Option

_PLACEHOLDERS = {"number": "X", "integer": "N", "text": "TEXT", "crs": "CRS", "file": "FILE", "output": "FILE"}


def build_parser(words: Sequence[str] = ()) -> argparse.ArgumentParser:
    """For all jobs; or, if the command's words begin with one, for that alone."""
    named = [name for name in JOBS if name.split("_") == list(words[: name.count("_") + 1])]
    parser = argparse.ArgumentParser(
        prog="arboris", description="Laser scans of trees and forest plots to 3D models and an inventory."
    )
    parser.add_argument("--version", action="version", version=f"arboris {VERSION}")
    commands = {"": parser.add_subparsers(required=True, metavar="COMMAND")}
    for job in (JOBS[name] for name in named or JOBS):
        family, word = ["", *job.words][-2:]
        if family not in commands:
            shared = commands[""].add_parser(family, help=FAMILIES[family], description=FAMILIES[family] + ".")
            commands[family] = shared.add_subparsers(required=True, metavar="COMMAND")
        # Without abbreviations, a flag added later cannot break a user's script.
        _add_job(commands[family].add_parser(word, help=job.title, description=job.help, allow_abbrev=False), job)
    purpose = "Compile Arboris for this computer now, on all cores, so that the first job need not"
    compiling = commands[""].add_parser("compile", help=purpose, description=purpose + ".", allow_abbrev=False)
    compiling.set_defaults(job=None, json=False)
    _add_progress(compiling)
    return parser


def _add_progress(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--quiet", action="store_true", help="Show no progress.")
    parser.add_argument("--events", action="store_true", help=argparse.SUPPRESS)


def _add_job(parser: argparse.ArgumentParser, job: Job) -> None:
    parser.set_defaults(job=job.name)
    for port in job.inputs:
        count: dict[str, Any] = {"nargs": "+"} if port.many else {} if port.required else {"nargs": "?"}
        parser.add_argument(port.name, metavar=port.name.upper(), help=port.label, **count)
    if out := job.output:
        name = f"OUT.{out.extensions[0]}" if out.extensions else "DIR"
        parser.add_argument("-o", "--output", dest=out.name, metavar=name, required=out.required, help=out.label)
    groups: dict[str, Any] = {"": parser}
    hidden: dict[argparse.Action, str] = {}
    for option in job.shown_options():
        title = f"with --method {method_of(option)}" if method_of(option) else "advanced options" * option.advanced
        if title not in groups:
            groups[title] = parser.add_argument_group(title)
        action = groups[title].add_argument(option.flag, default=argparse.SUPPRESS, **_syntax(option))
        action.help = argparse.SUPPRESS if title else _help(option)
        hidden |= {action: _help(option)} if title else {}
    parser.add_argument("--json", action="store_true", help="Print the result as JSON.")
    _add_progress(parser)
    more = f"Show the {len(hidden)} other options too." if hidden else argparse.SUPPRESS
    parser.add_argument("--help-all", action=_HelpAll, nargs=0, const=hidden, default=argparse.SUPPRESS, help=more)
    # Without the flags, which would bury the message about a mistake.
    ports = [f"{p.name.upper()}{'...' * p.many}" if p.required else f"[{p.name.upper()}]" for p in job.inputs]
    if out:
        ports.append(f"-o {name}" if out.required else f"[-o {name}]")
    parser.usage = " ".join(["%(prog)s", *ports, "[options]"])


class _HelpAll(argparse.Action):
    """`const` holds the help of each option that `--help` leaves out."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        for action, text in self.const.items():
            action.help = text
        parser.print_help()
        parser.exit()


def _syntax(option: Option) -> dict[str, Any]:
    if option.kind == "flag":
        return {"action": argparse.BooleanOptionalAction if option.default else "store_true"}
    if option.kind == "choice":
        return {"choices": option.choices}
    if option.kind == "file" and option.many:
        return {"nargs": "+", "metavar": "CLOUD"}
    if option.kind == "numbers" and option.many:
        return {"type": float, "nargs": "+", "metavar": " ".join(option.parts)}
    if option.kind == "numbers":
        return {"type": float, "nargs": len(option.parts), "metavar": option.parts}
    return {"type": {"number": float, "integer": int}.get(option.kind, str), "metavar": _PLACEHOLDERS[option.kind]}


def _help(option: Option) -> str:
    if option.default is not None and option.kind != "flag":
        tail = " " + f"Default: {option.default} {option.unit}".strip() + "."
    else:
        tail = f" In {option.unit}." if option.unit else ""
    return (option.help + tail).replace("%", "%%")
