"""The command's parser and its exit status."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from nbsmodels._version import __version__
from nbsmodels.cli import commands
from nbsmodels.cli.flags import SECTIONS, flag_of
from nbsmodels.cli.messages import Spelling, one_line_warnings, tell
from nbsmodels.cli.outputs import check_outputs
from nbsmodels.errors import NBSError
from nbsmodels.files.writing import TABLE_ENDINGS

_FAILED, _MISUSED, _PIPE_CLOSED = 1, 2, 141


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        tell("error", message)
        self.exit(_MISUSED, f"See '{self.prog} --help'.\n")


def _build_parser() -> _Parser:
    about = "Find which covariate groups drive which response groups."
    parser = _Parser(prog="nbsmodels", description=about, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"nbsmodels {__version__}")
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)

    def add(name: str, text: str, **operands: str) -> None:
        command = subparsers.add_parser(
            name,
            help=text,
            description=f"{text[0].upper()}{text[1:]}.",
            usage=" ".join(["%(prog)s", *map(str.upper, operands), "[options]"]),
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
            epilog=f"A TABLE is written as its name ends: {', '.join(TABLE_ENDINGS)}.",
        )
        for operand, meaning in operands.items():
            command.add_argument(operand, metavar=operand.upper(), help=meaning)
        command.add_argument("--traceback", action="store_true", help="show where an error arose")
        for title, table in SECTIONS[name].items():
            section = command.add_argument_group(title)
            for keyword, settings in table.items():
                section.add_argument(flag_of(keyword), **settings)
        keywords = [keyword for table in SECTIONS[name].values() for keyword in table]
        command.set_defaults(run=getattr(commands, f"run_{name}"), keywords=keywords)

    data = "a table: CSV, TSV, xlsx, parquet, feather, Stata, SPSS, SAS, R or h5ad"
    formula = 'in quotes, such as "Y_meva + Y_nonmeva ~ pathway_* | age"'
    saved = "what 'nbsmodels fit --save' wrote"
    add("demo", "fit simulated pathways and print the summary")
    add("fit", "fit a formula to a file and print the summary", data=data, formula=formula)
    add("predict", "predict new rows from a saved fit, as CSV", fit=saved, data=data)
    add("study", "rerun a study of Liang and Yang", study="cells, random, fixed or real")
    return parser


def _parse(words: list[str]) -> dict[str, Any]:
    """Read the arguments. --cluster may precede the operands, so its second is a spare word."""
    parser = _build_parser()
    for spare in parser.parse_known_args(words)[1]:
        for i in range(2, len(words)):
            if words[i - 2] == "--cluster" and words[i] == spare and not spare.startswith("-"):
                words.insert(i, "--cluster")
                break
    return vars(parser.parse_args(words))


def execute(argv: Sequence[str] | None) -> int:
    """Run a command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = _parse(words := list(sys.argv[1:] if argv is None else argv))
    spell = arguments["spell"] = Spelling(arguments["keywords"])
    spell.protect(words)
    try:
        with one_line_warnings(spell):
            check_outputs(arguments)
            arguments["run"](arguments)
        sys.stdout.flush()
    except Exception as error:
        if isinstance(error, BrokenPipeError) or isinstance(error.__cause__, BrokenPipeError):
            # Python flushes again as it exits, and would complain then.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return _PIPE_CLOSED
        if "traceback" in arguments:
            raise
        message = spell(str(error))
        if isinstance(error, MemoryError) and not isinstance(error, NBSError):
            message = f"The memory ran out. Use less data, or a larger machine. {message}"
        elif not isinstance(error, NBSError | ImportError | OSError):
            message = f"{type(error).__name__}: {message} (--traceback shows where)"
        tell("error", message)
        return _FAILED
    return 0
