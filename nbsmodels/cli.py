"""The ``nbsmodels`` command."""

from __future__ import annotations

import argparse
import io
import os
import re
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn, get_args

import numpy as np
import pandas as pd

from nbsmodels import datasets, model
from nbsmodels._version import __version__
from nbsmodels.errors import FileError, NBSError, OptionError
from nbsmodels.estimation.options import Estimator
from nbsmodels.files import atomic_write, read_groups, read_table, write_csv
from nbsmodels.inference import Entries
from nbsmodels.inference.options import CovType, Mode
from nbsmodels.results import Results, load
from nbsmodels.results.plots.canvas import require_matplotlib
from nbsmodels.selection.options import ErrorControl, Screen, SelectorName

Arguments = dict[str, Any]
Flags = Mapping[str, dict[str, Any]]

_FAILED, _MISUSED, _INTERRUPTED, _PIPE_CLOSED = 1, 2, 130, 141
_PICTURES = (".png", ".pdf", ".svg")


def _value(metavar: str, text: str, kind: Callable[[str], Any] = str, **more: Any) -> Arguments:
    return {"metavar": metavar, "help": text, "type": kind, **more}


def _values(metavar: str, text: str) -> Arguments:
    return _value(metavar, text, nargs="+", action="extend")


def _choice(literal: Any, text: str) -> Arguments:
    return {"choices": get_args(literal), "help": text}


def _switch(text: str) -> Arguments:
    return {"action": "store_true", "help": text}


def _number_or_word(text: str) -> int | float | str:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


# Each flag is named after the keyword that it fills, and an absent one leaves that default alone.
_READING: Flags = {
    "transpose": _switch("the file has variables in rows, named in its first column"),
    "encoding": _value("NAME", "of text that is not UTF-8 or UTF-16, such as cp1252"),
    "delimiter": _value("CHAR", "one character, or 'tab'"),
    "decimal": _value("MARK", "the decimal mark: '.' or ','"),
    "sheet": _value("NAME", "the sheet of a workbook"),
    "header_line": _value("N", "the line of the column names, counted from 1", int),
    "index_col": _value("COLUMN", "the column that names the rows"),
    "drop_columns": _values("COLUMN", "columns to leave out, before transposing"),
    "na_values": _values("TEXT", "further spellings of a missing value"),
    "no_default_na": _switch("keep NA and the like as text"),
}
_GROUPS: Flags = {
    "groups": _value("FILE", "named groups: a GMT file, or a table of group and column"),
    "groups_encoding": _value("NAME", "as --encoding, for that file"),
    "groups_delimiter": _value("CHAR", "as --delimiter, for that file"),
    "groups_sheet": _value("NAME", "as --sheet, for that file"),
    "groups_header": {
        "action": argparse.BooleanOptionalAction,
        "help": "whether its first row is headings (default: detected)",
    },
}
_RUNNING: Flags = {
    "random_state": _value("N", "the seed (default: 0)", int),
    "n_jobs": _value("N", "cores to use (default: all)", int),
}
_FITTING: Flags = {
    "sep": _value("TEXT", "what ends a group's name in column names"),
    "missing": _choice(model.Missing, "what to do with missing values (default: drop the rows)"),
    "selector": _choice(SelectorName, "how blocks are selected (default: calibrated)"),
    "alpha": _value("SHARE", "the share of false blocks allowed (default: 0.05)", float),
    "threshold": _value("SCORE", "select the blocks above this score", float),
    "error_control": _choice(ErrorControl, "the multiple-testing rule (default: bh)"),
    "screen": _choice(Screen, "how a very wide group is cut to a subset (default: lasso)"),
    "max_groups": _value("N", "for stepwise, the most groups a response group gets", int),
    "n_permutations": _value("N", "take p-values from this many permutations", int),
    "strata": _value("COLUMN", "permute rows within these strata"),
    "block_length": _value("N", "permute runs of this many rows, for time series", int),
    "estimator": _choice(Estimator, "how coefficients are estimated (default: nbslasso)"),
    "joint": _switch("for ols and lasso_subset, fit a response group's blocks together"),
    "lam": _value("RULE", "the penalty: cv (default), cv1se, ebic or a number", _number_or_word),
    "l1_ratio": _value("MIX", "the elastic-net mix (default: 1), or cv", _number_or_word),
    "cv": _value("FOLDS", "a count (default: 5), or a column of fold labels", _number_or_word),
    "inference": _choice(Mode, "how intervals are found (default: auto)"),
    "cov_type": _choice(CovType, "the kind of standard errors (default: nonrobust)"),
    "use_t": _switch("use Student's t law, not the normal"),
    "split_fraction": _value("SHARE", "for split, the share of rows that select", float),
    **_RUNNING,
}
_ERRORS: Flags = {
    "maxlags": _value("N", "the lags of HAC errors; implies --cov-type HAC", int),
    "cluster": _value("COLUMN", "each row's cluster; implies --cov-type cluster"),
}
_FIT_FILES: Flags = {
    "report": _value("HTML", "write a report with tables and plots"),
    "coefs": _value("CSV", "write the coefficients and their intervals"),
    "blocks": _value("CSV", "write one row for each block"),
    "save": _value("FILE", "write the fit, with its data, for 'nbsmodels predict'"),
}
_SHOWING: Flags = {
    "max_blocks": _value("N", "blocks that the summary lists (default: 15)", int),
    "max_coefs": _value("N", "coefficients that the summary lists (default: 10)", int),
}
_DEMO_FILES: Flags = {"data_out": _value("CSV", "write the simulated data"), **_FIT_FILES}
_PREDICTING: Flags = {
    "out": _value("CSV", "write here, not to standard output"),
    "intervals": _switch("one row for each response and case, with 95%% intervals"),
    "allow_code": _switch("let the stored formula run any Python; for files that you trust"),
}
_STUDYING: Flags = {
    "methods": _values("METHOD", "some of the methods (default: all)"),
    "replicates": _value("N", "of each setting (default: 100, which can take hours)", int),
    "noise_sd": _value("SD", "of the simulated errors (default: 1)", float),
    "checkpoint": _value("FILE", "keep finished fits here, and resume from it"),
    "data_path": _value("FOLDER", "the Arabidopsis files, for 'real'"),
    **_RUNNING,
}
_STUDY_SETTINGS: Flags = {"where": _values("NAME=VALUES", "some settings: p=200 zeros=0.3,0.9")}
_STUDY_FILES: Flags = {
    "out": _value("CSV", "write one row for each fit"),
    "summary": _value("CSV", "write the means and standard deviations"),
    "plot": _value("PICTURE", f"draw the curves, as {', '.join(_PICTURES)}"),
}

_KEYWORD = re.compile(
    r"""
    (?<!\w)'[^']*'  # A quoted name is the user's own, and stays as it is.
    | (?<![\w.-]) (\w+) (?: (=) (?: '([^']*)' | "([^"]*)" | True\b )? )?
    """,
    re.VERBOSE,
)
_PHRASES = {
    "cov_kwds={'maxlags': ...}": "--maxlags",
    "cov_kwds={'groups': ...}": "--cluster",
    "cov_kwds['groups']": "--cluster",
    "keep_default_na=False": "--no-default-na",
    "data.replace([np.inf, -np.inf], np.nan)": "--na-values",
    "Convert it with pd.to_numeric": "Mend those cells, or pass --na-values",
    "`blocks`": "--blocks",
    "`summary_frame()`": "--coefs",
    "`params`": "--coefs",
    "`aliased`": "--coefs",
}


def _flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def _with_flags(message: str, keywords: Iterable[str], prefix: str = "") -> str:
    """Reword the Python options in a message as flags: ``joint=True`` becomes ``--joint``."""
    known = set(keywords)

    def reword(match: re.Match[str]) -> str:
        word, is_assigned, value = match[1] or "", match[2], match[3] or match[4]
        if prefix + word not in known or not (is_assigned or "_" in word):
            return match[0]
        if value:
            return _flag(prefix + word) + (f" {value}" if value.isidentifier() else f' "{value}"')
        has_number = is_assigned and re.match(r"-?\w", message[match.end() :])
        return _flag(prefix + word) + " " * bool(has_number)

    message = _KEYWORD.sub(reword, message)
    for phrase, flag in _PHRASES.items():
        message = message.replace(phrase, flag)
    return message


def _among(arguments: Arguments, flags: Iterable[str]) -> Arguments:
    return {name: arguments[name] for name in flags if name in arguments}


def _resolved(name: str) -> Path:
    return Path(os.path.realpath(os.path.expanduser(name)))


def _check_outputs(outputs: Arguments, inputs: Iterable[str | None] = ()) -> None:
    """Refuse, before the work, a path that cannot be written or that is already in use."""
    taken = [(_resolved(name), "an input") for name in inputs if name]
    for keyword, name in outputs.items():
        path, problem = _resolved(name), None
        if path.is_dir() or name.endswith(("/", os.sep)):
            problem = "it is a folder"
        elif not os.path.exists(name) and not path.parent.is_dir():
            problem = "its folder does not exist"
        elif path.exists() and not os.access(path, os.W_OK):
            problem = "it is read-only"
        elif (path.is_file() or not os.path.exists(name)) and not os.access(path.parent, os.W_OK):
            problem = "its folder is read-only"
        for other, role in taken:
            if path == other or (path.is_file() and other.is_file() and path.samefile(other)):
                problem = f"it is also {role}"
        if problem:
            raise FileError(
                f"Cannot write {_flag(keyword)} '{name}': {problem}. Name another file."
            )
        taken.append((path, _flag(keyword)))
    if outputs.keys() & {"report", "plot"}:
        require_matplotlib()


def _read_data(arguments: Arguments) -> pd.DataFrame:
    options = _among(arguments, _READING)
    keep_default_na = not options.pop("no_default_na", False)
    return read_table(arguments["data"], keep_default_na=keep_default_na, **options)


def _read_groups(arguments: Arguments) -> dict[str, list[str]] | None:
    options = {k.removeprefix("groups_"): v for k, v in _among(arguments, _GROUPS).items()}
    if "groups" not in options:
        if options:
            raise OptionError(f"--groups-{next(iter(options))} needs --groups.")
        return None
    try:
        return read_groups(options.pop("groups"), **options)
    except NBSError as error:
        raise FileError(_with_flags(str(error), _GROUPS, "groups_")) from error


def _coefficient_table(results: Results) -> pd.DataFrame:
    """Return `summary_frame`, with the coefficients that have no interval too."""
    state, n_terms = results.state, len(results.state.terms)
    fixed, owner = np.indices(state.fixed.shape).reshape(2, -1)
    covariate, response, _ = state.nonzero
    keys = np.r_[owner * n_terms + fixed, response * n_terms + state.first_covariate + covariate]
    listed = state.entries.response * n_terms + state.entries.term
    response, term = np.divmod(np.setdiff1d(keys, listed), n_terms)
    zero, blank = np.zeros_like(term), np.full(len(term), np.nan)
    bare = Entries(term, response, zero - 1, zero, blank, blank, zero + 1.0, zero.astype(bool))
    entries = Entries.join([state.entries, bare])
    table = state.tidy(entries, alpha=0.05)
    method = table["method"].where(table["std_err"].notna())
    return table.assign(method=method, aliased=entries.aliased)


def _deliver(results: Results, arguments: Arguments, lead: str = "", **report: Any) -> None:
    """Write the files, and only then print, so that a closed pipe loses none of them."""
    summary = results.summary(**_among(arguments, _SHOWING))
    if "save" in arguments:
        results.save(arguments["save"])
    if "coefs" in arguments:
        write_csv(_coefficient_table(results), arguments["coefs"], index=False)
    if "blocks" in arguments:
        write_csv(results.blocks, arguments["blocks"], index=False)
    if "report" in arguments:
        results.report(arguments["report"], **report)
    keywords = arguments["keywords"]
    summary = replace(
        summary,
        findings=[_with_flags(finding, keywords) for finding in summary.findings],
        tables=[replace(t, footer=_with_flags(t.footer, keywords)) for t in summary.tables],
        notes=[_with_flags(note, keywords) for note in summary.notes],
    )
    print(lead + summary.as_text())


def _demo(arguments: Arguments) -> None:
    _check_outputs(_among(arguments, _DEMO_FILES))
    data = datasets.make_pathways()
    if "data_out" in arguments:
        write_csv(data, arguments["data_out"], index=False)
    lead = (
        "Simulated data: the names come from plant biology; the numbers are invented. In truth,\n"
        "sterol and glycolysis drive Y_meva, and carotenoid and calvin drive Y_nonmeva.\n\n"
    )
    results = model.fit("Y_meva + Y_nonmeva ~ pathway_*", data, context={})
    _deliver(results, arguments, lead, title="Block selection report on simulated data")


def _fit(arguments: Arguments) -> None:
    _check_outputs(_among(arguments, _FIT_FILES), [arguments["data"], arguments.get("groups")])
    options = _among(arguments, _FITTING)
    for name, kind, keyword in (("maxlags", "HAC", "maxlags"), ("cluster", "cluster", "groups")):
        if name in arguments:
            if options.setdefault("cov_type", kind) != kind:
                raise OptionError(f"{_flag(name)} goes only with --cov-type {kind}.")
            options["cov_kwds"] = {keyword: arguments[name]}
    groups, data = _read_groups(arguments), _read_data(arguments)
    _deliver(model.fit(arguments["formula"], data, groups, context={}, **options), arguments)


def _predict(arguments: Arguments) -> None:
    _check_outputs(_among(arguments, ["out"]), [arguments["fit"], arguments["data"]])
    results = load(os.path.expanduser(arguments["fit"]), **_among(arguments, ["allow_code"]))
    data = _read_data(arguments)
    if isinstance(data.index, pd.RangeIndex) and data.index.identical(pd.RangeIndex(len(data))):
        data.index = pd.RangeIndex(1, len(data) + 1, name="row")
    if "intervals" in arguments:
        table = results.get_prediction(data).summary_frame()
    else:
        table = results.predict(data)
    if "out" in arguments:
        write_csv(table, arguments["out"])
        return
    with tempfile.TemporaryDirectory() as folder:
        write_csv(table, path := Path(folder, "predictions.csv"))
        sys.stdout.buffer.write(path.read_bytes())


def _study(arguments: Arguments) -> None:
    from nbsmodels import study

    folder = arguments.get("data_path") or os.environ.get("NBSMODELS_DATA")
    inputs = [str(file) for file in _resolved(folder).glob("file?used.csv")] if folder else []
    _check_outputs(_among(arguments, ["checkpoint", *_STUDY_FILES]), inputs)
    suffix = Path(arguments.get("plot", "a.png")).suffix.lower()
    if suffix not in _PICTURES:
        raise OptionError(f"The name of --plot must end in one of {', '.join(_PICTURES)}.")
    where: dict[str, list[str]] = {}
    for condition in arguments.get("where", ()):
        name, _, values = condition.partition("=")
        if not values:
            raise OptionError(f"--where takes NAME=VALUES, such as p=200; not '{condition}'.")
        where.setdefault(name, []).extend(values.split(","))

    frame = study.run(arguments["study"], where=where, **_among(arguments, _STUDYING))
    summary = study.summarize(frame)
    if "out" in arguments:
        write_csv(frame, arguments["out"], index=False)
    if "summary" in arguments:
        write_csv(summary, arguments["summary"])
    if "plot" in arguments:
        import matplotlib.pyplot as plt

        plt.switch_backend("agg")
        figure = study.plot_curves(frame)
        with atomic_write(arguments["plot"]) as stream:
            figure.savefig(stream, format=suffix[1:], dpi=150)
        plt.close(figure)
    source = "splits of the Arabidopsis data" if arguments["study"] == "real" else "simulated data"
    means = summary.loc[:, ~summary.columns.str.endswith("_sd")]
    print(f"Means over replicates, on {source}; --summary also writes standard deviations.")
    print(means.to_string(float_format="{:.4g}".format))


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        _tell("error", message)
        self.exit(_MISUSED, f"See '{self.prog} --help'.\n")


def _build_parser() -> _Parser:
    about = "Find which covariate groups drive which response groups."
    parser = _Parser(prog="nbsmodels", description=about, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"nbsmodels {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)

    def add(run: Any, text: str, operands: Mapping[str, str], **sections: Flags) -> None:
        command = commands.add_parser(
            run.__name__.lstrip("_"),
            help=text,
            description=f"{text[0].upper()}{text[1:]}.",
            usage=" ".join(["%(prog)s", *map(str.upper, operands), "[options]"]),
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )
        for name, meaning in operands.items():
            command.add_argument(name, metavar=name.upper(), help=meaning)
        command.add_argument("--traceback", **_switch("show where an error arose"))
        for title, flags in sections.items():
            section = command.add_argument_group(title)
            for name, settings in flags.items():
                section.add_argument(_flag(name), **settings)
        command.set_defaults(run=run, keywords=[k for flags in sections.values() for k in flags])

    data = {"data": "a CSV, TSV, xlsx or parquet file"}
    add(_demo, "fit simulated pathways and print the summary", {}, output=_DEMO_FILES)
    add(
        _fit,
        "fit a formula to a file and print the summary",
        data | {"formula": 'in quotes, such as "Y_meva + Y_nonmeva ~ pathway_* | age"'},
        output={**_FIT_FILES, **_SHOWING},
        model={**_FITTING, **_ERRORS},
        reading=_READING,
        groups=_GROUPS,
    )
    add(
        _predict,
        "predict new rows from a saved fit, as CSV",
        {"fit": "what 'nbsmodels fit --save' wrote"} | data,
        predicting=_PREDICTING,
        reading=_READING,
    )
    add(
        _study,
        "rerun a study of Liang and Yang",
        {"study": "cells, random, fixed or real"},
        running={**_STUDY_SETTINGS, **_STUDYING},
        output=_STUDY_FILES,
    )
    return parser


def _tell(kind: str, message: str) -> None:
    line = re.sub(r"\s*[\x00-\x1f\x7f-\x9f]+\s*", " ", message).strip()
    print(f"nbsmodels: {kind}: {line}", file=sys.stderr)


@contextmanager
def _one_line_warnings(keywords: Iterable[str]) -> Iterator[None]:
    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        _tell("warning", _with_flags(str(message), keywords))

    with warnings.catch_warnings():
        warnings.showwarning = show
        # These concern the libraries' programmers, not the user of a command.
        warnings.simplefilter("ignore", DeprecationWarning)
        yield


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command.

    Parameters
    ----------
    argv : list of str, optional
        By default the process's arguments.

    Returns
    -------
    int
        The exit status: 0, or 1 after an error. Wrong usage exits with 2.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = vars(_build_parser().parse_args(argv))
    try:
        with _one_line_warnings(arguments["keywords"]):
            arguments["run"](arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return _INTERRUPTED
    except Exception as error:
        if isinstance(error, BrokenPipeError) or isinstance(error.__cause__, BrokenPipeError):
            # Python flushes again as it exits, and would complain then.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return _PIPE_CLOSED
        if "traceback" in arguments:
            raise
        message = _with_flags(str(error), arguments["keywords"])
        if not isinstance(error, NBSError | ImportError | OSError):
            message = f"{type(error).__name__}: {message} (--traceback shows where)"
        _tell("error", message)
        return _FAILED
    return 0
