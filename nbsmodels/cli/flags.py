"""The flags of each command."""

import argparse
from collections.abc import Callable
from contextlib import suppress
from typing import Any, get_args

from nbsmodels.design.missing import Missing
from nbsmodels.estimation.estimators import ESTIMATORS
from nbsmodels.families import FAMILIES
from nbsmodels.files.writing import TABLE_ENDINGS
from nbsmodels.inference.options import CovType, Mode
from nbsmodels.results.prediction import WHICH
from nbsmodels.selection.options import Against, ErrorControl, Screen
from nbsmodels.selection.selectors import selector_choices

Arguments = dict[str, Any]
Flags = dict[str, Arguments]

PICTURES = (".png", ".pdf", ".svg")


def flag_of(keyword: str) -> str:
    """Return the flag that fills a keyword."""
    return "--" + keyword.replace("_", "-")


def _value(metavar: str, text: str, kind: Callable[[str], Any] = str, **more: Any) -> Arguments:
    return {"metavar": metavar, "help": text, "type": kind, **more}


def _values(metavar: str, text: str, kind: Any = str, nargs: str = "+") -> Arguments:
    return _value(metavar, text, kind, nargs=nargs, action="extend")


def _choice(choices: Any, text: str) -> Arguments:
    return {"choices": get_args(choices) or tuple(choices), "help": text}


def _on_or_off(text: str) -> Arguments:
    return {"action": argparse.BooleanOptionalAction, "help": text}


def _switch(text: str) -> Arguments:
    return {"action": "store_true", "help": text}


def _number_or_word(text: str) -> int | float | str:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


def _lines(text: str) -> list[int]:
    try:
        return [int(line) for line in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"takes a line number, not '{text}'") from None


def _line_or_name(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


class _Join(argparse.Action):
    """Starts the options of a joined file, or adds to those of the last one."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: Any = None) -> None:
        files = vars(namespace).setdefault("join", [])
        if self.dest == "join":
            files.append({"path": values})
        elif not files:
            parser.error(f"{flag} must follow the --join FILE that it is for")
        elif self.nargs in ("+", "*"):
            files[-1].setdefault(self.dest.removeprefix("join_"), []).extend(values)
        else:
            files[-1][self.dest.removeprefix("join_")] = True if self.nargs == 0 else values


def _for_joined_file(name: str, settings: Arguments) -> Arguments:
    count = {"nargs": 0} if settings.get("action") == "store_true" else {}
    text = f"as {flag_of(name)}, for the --join file before it"
    return {**settings, **count, "action": _Join, "help": text}


# Each flag is named after the keyword that it fills, and an absent one leaves that default alone.
READING: Flags = {
    "transpose": _switch("the file has variables in rows, named in its first column"),
    "encoding": _value("NAME", "of text that is not UTF-8 or UTF-16, such as cp1252"),
    "delimiter": _value("CHAR", "one character, or 'tab'"),
    "decimal": _value("MARK", "the decimal mark: '.' or ','"),
    "sheet": _value("NAME", "which table: a sheet, an R object, a layer, a file in a zip archive"),
    "header_line": _value("N", "the line of the names, from 1; as 1,2 with groups above", _lines),
    "skip_rows": _values(
        "ROW", "rows to leave out, by line or first cell; alone, keep all rows", _line_or_name, "*"
    ),
    "index_col": _value("COLUMN", "the column that names the rows"),
    "drop_columns": _values("COLUMN", "columns to leave out, before transposing"),
    "na_values": _values("TEXT", "further spellings of a missing value"),
    "no_default_na": _switch("keep NA and the like as text"),
    "keep_all": _switch("leave out no row or column unasked"),
    "no_value_labels": _switch("keep the numbers of labelled SPSS, Stata and haven variables"),
}
JOINING: Flags = {
    "join": _value("FILE", "add this file's columns, by sample id; may be repeated", action=_Join),
    "on": _values("COLUMN", "the column of sample ids, or its several names (default: detected)"),
    "join_prefix": _value("TEXT", "put this before that file's column names", action=_Join),
    **{f"join_{name}": _for_joined_file(name, settings) for name, settings in READING.items()},
}
GROUPS: Flags = {
    "groups": _value("FILE", "named groups: a GMT file, or a table of group and column"),
    "groups_encoding": _value("NAME", "as --encoding, for that file"),
    "groups_delimiter": _value("CHAR", "as --delimiter, for that file"),
    "groups_sheet": _value("NAME", "as --sheet, for that file"),
    "group_col": _value("COLUMN", "the heading of its column of groups"),
    "member_col": _value("COLUMN", "the heading of its column of members"),
    "groups_header": _on_or_off("whether its first row is headings (default: detected)"),
}
RUNNING: Flags = {
    "random_state": _value("N", "the seed (default: 0)", int),
    "n_jobs": _value("N", "cores to use (default: all)", int),
}
FITTING: Flags = {
    "sep": _value("TEXT", "what ends a group's name in column names"),
    "missing": _choice(Missing, "what to do with missing values (default: drop the rows)"),
    "weights": _value("COLUMN", "each row's weight; 0 drops the row"),
    "subset": _value("COLUMN", "use only the rows in which this column is true, or 1"),
    "family": _choice(FAMILIES, "the responses' law (default: gaussian)"),
    "offset": _value("COLUMN", "added to the linear predictor; or write offset(log(depth))"),
    "relatedness": _value("FILE", "a square table of the rows' covariance, such as a kinship"),
    "own_lags": _value("N", "keep each response's last N values in its own model", int),
    "method": _choice(["paper"], "the procedure as published; other flags override its parts"),
    "selector": _choice(selector_choices(), "how blocks are selected (default: calibrated)"),
    "alpha": _value("SHARE", "the share of false blocks allowed (default: 0.05)", float),
    "against": _choice(
        Against, "select blocks that are not zero, or that stand out (default: zero)"
    ),
    "background": _on_or_off(
        "allow for small effects everywhere and hidden factors (default: where shown)"
    ),
    "threshold": _value("SCORE", "select the blocks above this score", float),
    "gamma": _value("GAMMA", "the paper's gamma: the same as a threshold of 1 - GAMMA", float),
    "error_control": _choice(ErrorControl, "the multiple-testing rule (default: bh)"),
    "screen": _choice(Screen, "how a very wide group is cut to a subset (default: lasso)"),
    "max_groups": _value("N", "for stepwise, the most groups a response group gets", int),
    "n_permutations": _value("N", "take p-values from this many permutations", int),
    "strata": _value("COLUMN", "permute rows within these strata"),
    "block_length": _value("N", "permute runs of this many rows, for time series", int),
    "estimator": _choice(ESTIMATORS, "how coefficients are estimated (default: nbslasso)"),
    "joint": _switch("for ols and lasso_subset, fit a response group's blocks together"),
    "lam": _value(
        "RULE", "the penalty: cv (default), cv1se, cv_shared, ebic or a number", _number_or_word
    ),
    "l1_ratio": _value("MIX", "the elastic-net mix (default: 1), or cv", _number_or_word),
    "cv": _value("FOLDS", "a count (default: 5), or a column of fold labels", _number_or_word),
    "inference": _choice(Mode, "how intervals are found (default: auto)"),
    "cov_type": _choice(CovType, "the kind of standard errors (default: nonrobust)"),
    "use_t": _on_or_off(
        "use Student's t law, or the normal (default: t below 100 degrees of freedom)"
    ),
    "moderate": _switch("let many responses on few rows share what they know of their variance"),
    "split_fraction": _value("SHARE", "for split, the share of rows that select", float),
    **RUNNING,
}
ERRORS: Flags = {
    "maxlags": _value("N", "the lags of HAC errors; implies --cov-type HAC", int),
    "cluster": _value(
        "COLUMN", "one or two columns of clusters, for selection, folds and errors", action="append"
    ),
}
FIT_FILES: Flags = {
    "report": _value("HTML", "write a report with tables and plots"),
    "coefs": _value("TABLE", "write the coefficients and their intervals"),
    "blocks": _value("TABLE", "write one row for each block"),
    "anova": _value("TABLE", "write the shares of variance, their intervals and the tests"),
    "covariate_tests": _value("TABLE", "write a test for each covariate of the selected blocks"),
    "save": _value("FILE", "write the fit, with its data, for 'nbsmodels predict'"),
}
TERM_FILES: Flags = {
    "contrasts": _value("TABLE", "write all pairs of the levels of --factor, for every response"),
    "factor": _value("COLUMN", "for --contrasts, the factor whose levels are compared"),
    "variance_components": _value("TABLE", "write the variances of the random terms"),
    "random_effects": _value("TABLE", "write each level's predicted effects"),
}
SHOWING: Flags = {
    "max_blocks": _value("N", "blocks that the summary lists (default: up to 40)", int),
    "max_coefs": _value("N", "coefficients that the summary lists (default: 10)", int),
    "explain": _switch("add the settings, the assumptions and the meaning of each heading"),
}
DEMO_FILES: Flags = {"data_out": _value("TABLE", "write the simulated data"), **FIT_FILES}
PREDICTING: Flags = {
    "out": _value("TABLE", "write here, not to standard output"),
    "which": _choice(WHICH, "the mean, or the linear predictor (default: mean)"),
    "offset": _value("COLUMN", "the new rows' offset, if the fit was given one as values"),
    "intervals": _switch("one row for each response and case, with 95%% intervals"),
    "weights": _value("COLUMN", "the new rows' weights, for --intervals (default: 1)"),
    "allow_code": _switch("let the stored formula run any Python; for files that you trust"),
}
STUDYING: Flags = {
    "where": _values("NAME=VALUES", "some settings: p=200 zeros=0.3,0.9"),
    "methods": _values("METHOD", "some of the methods (default: all)"),
    "replicates": _value("N", "of each setting (default: 100, which can take hours)", int),
    "noise_sd": _value("SD", "of the simulated errors (default: 1)", float),
    "checkpoint": _value("FILE", "keep finished fits here, and resume from it"),
    "data_path": _value("FOLDER", "the Arabidopsis files, for 'real'"),
    **RUNNING,
}
STUDY_FILES: Flags = {
    "out": _value("TABLE", "write one row for each fit"),
    "summary": _value("TABLE", "write the means and standard deviations"),
    "plot": _value("PICTURE", f"draw the curves, as {', '.join(PICTURES)}"),
}
_INPUT = {"reading": READING, "joining": JOINING}
_FIT = {"output": FIT_FILES | TERM_FILES | SHOWING, "model": FITTING | ERRORS}
# Each command's flags, under the headings of its help.
SECTIONS: dict[str, dict[str, Flags]] = {
    "demo": {"output": DEMO_FILES},
    "fit": {**_FIT, **_INPUT, "groups": GROUPS},
    "predict": {"predicting": PREDICTING, **_INPUT},
    "study": {"running": STUDYING, "output": STUDY_FILES},
}

# The flags that name a file to write, and the endings that its format may have.
_FILES = DEMO_FILES | TERM_FILES | STUDY_FILES
OUTPUTS = {name: TABLE_ENDINGS for name in _FILES if _FILES[name]["metavar"] == "TABLE"} | {
    "report": (".html", ".htm"),
    "save": (".nbs", ".zip", ".npz", ".pkl"),
    "checkpoint": (".jsonl", ".json"),
    "plot": PICTURES,
}
# The code that messages show for a flag, where it is not the flag's own keyword.
IN_PYTHON = {
    "coefs": ("`summary_frame()`", "`params`", "`aliased`"),
    "maxlags": ("cov_kwds={'maxlags': ...}",),
    "cluster": ("cov_kwds={'groups': ...}", "cov_kwds['groups']"),
    "na_values": ("data.replace([np.inf, -np.inf], np.nan)", "pd.to_numeric"),
    "join_prefix": ("add_prefix()",),
}
