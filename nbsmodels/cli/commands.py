"""What each command does."""

from __future__ import annotations

import os
import sys
import tempfile
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from nbsmodels import datasets, shortcuts
from nbsmodels.cli import flags
from nbsmodels.cli.flags import Arguments
from nbsmodels.cli.messages import flag_of, one_line_warnings, with_flags
from nbsmodels.display.summary import with_spelling
from nbsmodels.errors import FileError, NBSError, OptionError
from nbsmodels.files import atomic_write, join_tables, read_groups, read_table, write_csv
from nbsmodels.files.identifiers import is_id_name
from nbsmodels.files.source import as_path
from nbsmodels.files.writing import open_descriptor
from nbsmodels.inference import Entries
from nbsmodels.results import Results, load
from nbsmodels.results.plots.canvas import require_matplotlib
from nbsmodels.results.summary.report import TITLE, write_report
from nbsmodels.runtime.memory import require_memory

_BYTES_PER_ROW = 200.0  # of the coefficient table
_ALPHA = 0.05  # of the intervals in every output


def _among(arguments: Arguments, names: Iterable[str]) -> Arguments:
    return {name: arguments[name] for name in names if name in arguments}


def _resolved(name: str) -> Path:
    return Path(os.path.realpath(os.path.expanduser(name)))


def _why_unwritable(name: str, path: Path) -> str | None:
    if path.is_dir() or name.endswith(("/", os.sep)):
        return "it is a folder"
    if not os.path.exists(name) and not path.parent.is_dir():
        return "its folder does not exist"
    if path.exists() and not os.access(path, os.W_OK):
        return "it is read-only"
    if (path.is_file() or not os.path.exists(name)) and not os.access(path.parent, os.W_OK):
        return "its folder is read-only"
    return None


def _check_outputs(outputs: Arguments, inputs: Iterable[str | None] = ()) -> None:
    """Refuse, before the work, a path that cannot be written or that is already in use."""
    taken = [(_resolved(name), "an input") for name in inputs if name]
    for keyword, name in outputs.items():
        path, is_stream = _resolved(name), open_descriptor(as_path(name)) is not None
        problem = None if is_stream else _why_unwritable(name, path)
        for other, role in taken:
            if path == other or (path.is_file() and other.is_file() and path.samefile(other)):
                problem = f"it is also {role}"
        if problem:
            raise FileError(
                f"Cannot write {flag_of(keyword)} '{name}': {problem}. Name another file."
            )
        if not is_stream:
            taken.append((path, flag_of(keyword)))
    if outputs.keys() & {"report", "plot"}:
        require_matplotlib()


def _inputs(arguments: Arguments) -> list[str | None]:
    joined = [options["path"] for options in arguments.get("join", ())]
    return [
        arguments["data"],
        arguments.get("groups"),
        arguments.get("fit"),
        arguments.get("relatedness"),
        *joined,
    ]


def _read_file(path: str, options: Arguments) -> pd.DataFrame:
    options = _among(options, flags.READING)
    keep_default_na = not options.pop("no_default_na", False)
    value_labels = not options.pop("no_value_labels", False)
    return read_table(path, keep_default_na=keep_default_na, value_labels=value_labels, **options)


def _read_data(arguments: Arguments) -> pd.DataFrame:
    if "on" in arguments and "join" not in arguments:
        raise OptionError("--on needs --join.")
    data = _read_file(arguments["data"], arguments)
    if "join" not in arguments:
        return data
    tables, on = {arguments["data"]: data}, arguments.get("on", ())
    for options in arguments["join"]:
        try:
            with one_line_warnings(flags.JOINING, "join_"):
                table = _read_file(name := options["path"], options)
        except NBSError as error:
            raise FileError(with_flags(str(error), flags.JOINING, "join_")) from error
        if prefix := options.get("prefix"):
            ids = [c for c in table if c in on or (not on and is_id_name(c))]
            table = table.rename(columns={c: f"{prefix}{c}" for c in table if c not in ids})
        # Two sheets of one workbook have one path.
        tables[f"{name} ({len(tables) + 1})" if name in tables else name] = table
    return join_tables(tables, on=on)


def _with_relatedness(data: pd.DataFrame, path: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read the matrix, whose first column has ids, and label the data's rows by theirs."""
    matrix = _read_file(path, {"keep_all": True})
    if matrix.shape[1] > len(matrix):
        matrix = matrix.set_index(matrix.columns[0])
    if not data.index.identical(pd.RangeIndex(len(data))):
        return data, matrix
    if not (ids := [c for c in data if is_id_name(c) and data[c].isin(matrix.index).any()]):
        raise OptionError(
            f"No ids in the data match the rows of '{path}'. That file needs a column of ids, and "
            "then one column for each of its rows. Name the data's ids by --index-col."
        )
    return data.set_index(data[ids[0]].to_numpy()), matrix


def _read_groups(arguments: Arguments, data: pd.DataFrame) -> dict[str, list[str]] | None:
    options = {k.removeprefix("groups_"): v for k, v in _among(arguments, flags.GROUPS).items()}
    if "groups" not in options:
        return None
    try:
        return read_groups(options.pop("groups"), columns=data.columns, **options)
    except NBSError as error:
        raise FileError(with_flags(str(error), flags.GROUPS, "groups_")) from error


def _coefficient_table(results: Results) -> pd.DataFrame:
    """Return `summary_frame`, with the coefficients that have no interval too."""
    state, n_terms = results.state, len(results.state.terms)
    fixed, owner = np.indices(state.fixed.shape).reshape(2, -1)
    covariate, response, _ = state.nonzero
    keys = np.r_[owner * n_terms + fixed, response * n_terms + state.first_covariate + covariate]
    # A background gives every varying covariate a coefficient.
    dense = np.flatnonzero(state.coefficients.has_background)
    varying = state.first_covariate + np.flatnonzero(~state.design.x.constant)
    require_memory(
        _BYTES_PER_ROW * len(dense) * len(varying),
        f"Listing the background's {len(dense) * len(varying):,} coefficients",
        "Use --save in place of --coefs.",
    )
    keys = np.r_[keys, np.add.outer(dense * n_terms, varying).ravel()]
    listed = state.entries.response * n_terms + state.entries.term
    response, term = np.divmod(np.setdiff1d(keys, listed), n_terms)
    entries = Entries.join([state.entries, Entries.blank(term, response)])
    table = state.tidy(entries, _ALPHA)
    method = table["method"].where(table["std_err"].notna())
    return table.assign(method=method, aliased=entries.aliased)


def _deliver(results: Results, arguments: Arguments, lead: str = "", title: str = TITLE) -> None:
    """Write the files, and only then print, so that a closed pipe loses none of them."""
    summary = results.summary(**_among(arguments, flags.SHOWING))
    # These can refuse, so they come before any file.
    tables: dict[str, pd.DataFrame] = {
        name: getattr(results, name)() for name in ("anova", "covariate_tests") if name in arguments
    }
    if "contrasts" in arguments:
        tables["contrasts"] = results.contrasts(arguments["factor"])
    for wanted in _among(arguments, flags.RANDOM_FILES):
        tables[wanted] = getattr(results, wanted).reset_index()
    for name, table in tables.items():
        write_csv(table, arguments[name], index=False)
    if "save" in arguments:
        results.save(arguments["save"])
    if "coefs" in arguments:
        write_csv(_coefficient_table(results), arguments["coefs"], index=False)
    if "blocks" in arguments:
        write_csv(results.blocks, arguments["blocks"], index=False)
    reword = partial(with_flags, keywords=arguments["keywords"])
    if "report" in arguments:
        write_report(results.state, arguments["report"], title, _ALPHA, None, reword)
    print(lead + with_spelling(summary, reword).as_text())


def run_demo(arguments: Arguments) -> None:
    """Fit the simulated pathways."""
    _check_outputs(_among(arguments, flags.DEMO_FILES))
    data = datasets.make_pathways()
    if "data_out" in arguments:
        write_csv(data, arguments["data_out"], index=False)
    lead = (
        "Simulated data: the names come from plant biology; the numbers are invented. In truth,\n"
        "sterol and glycolysis drive Y_meva, and carotenoid and calvin drive Y_nonmeva.\n\n"
    )
    results = shortcuts.fit("Y_meva + Y_nonmeva ~ pathway_*", data, context={})
    _deliver(results, arguments, lead, title=f"{TITLE} on simulated data")


def run_fit(arguments: Arguments) -> None:
    """Fit a formula to a file."""
    _check_outputs(
        _among(arguments, [*flags.FIT_FILES, *flags.RANDOM_FILES, "contrasts"]), _inputs(arguments)
    )
    if len(_among(arguments, flags.CONTRASTS)) == 1:
        raise OptionError("--contrasts names a file and --factor what it compares; give both.")
    options = _among(arguments, flags.FITTING)
    if "maxlags" in arguments:
        if options.setdefault("cov_type", "HAC") != "HAC":
            raise OptionError("--maxlags goes only with --cov-type HAC.")
        options["cov_kwds"] = {"maxlags": arguments["maxlags"]}
    if "cluster" in arguments:
        if options.get("cov_type", "cluster") not in ("cluster", "CR2"):
            raise OptionError("--cluster goes only with --cov-type cluster or CR2.")
        options["cluster"] = arguments["cluster"]
    if "groups" not in arguments and (stray := _among(arguments, flags.GROUPS)):
        raise OptionError(f"{flag_of(next(iter(stray)))} needs --groups.")
    data = _read_data(arguments)
    groups = _read_groups(arguments, data)
    if "relatedness" in options:
        data, options["relatedness"] = _with_relatedness(data, options["relatedness"])
    _deliver(shortcuts.fit(arguments["formula"], data, groups, context={}, **options), arguments)


def run_predict(arguments: Arguments) -> None:
    """Predict from a saved fit."""
    _check_outputs(_among(arguments, ["out"]), _inputs(arguments))
    results = load(arguments["fit"], **_among(arguments, ["allow_code"]))
    data = _read_data(arguments)
    if isinstance(data.index, pd.RangeIndex) and data.index.identical(pd.RangeIndex(len(data))):
        data.index = pd.RangeIndex(1, len(data) + 1, name="row")
    if "intervals" in arguments:
        if "which" in arguments:
            raise OptionError("--intervals gives those of the mean; leave --which out.")
        given = _among(arguments, ["weights", "offset"])
        table = results.get_prediction(data, **given).summary_frame()
    elif "weights" in arguments:
        raise OptionError("--weights changes only the intervals; add --intervals.")
    else:
        table = results.predict(data, **_among(arguments, ["which", "offset"]))
    if "out" in arguments:
        write_csv(table, arguments["out"])
        return
    with tempfile.TemporaryDirectory() as folder:
        write_csv(table, path := Path(folder, "predictions.csv"))
        sys.stdout.buffer.write(path.read_bytes())


def run_study(arguments: Arguments) -> None:
    """Rerun one of the paper's studies."""
    from nbsmodels import study

    folder = arguments.get("data_path") or os.environ.get("NBSMODELS_DATA")
    inputs = [str(file) for file in _resolved(folder).glob("file?used.csv")] if folder else []
    _check_outputs(_among(arguments, ["checkpoint", *flags.STUDY_FILES]), inputs)
    suffix = Path(arguments.get("plot", "a.png")).suffix.lower()
    if suffix not in flags.PICTURES:
        raise OptionError(f"The name of --plot must end in one of {', '.join(flags.PICTURES)}.")
    where: dict[str, list[str]] = {}
    for condition in arguments.get("where", ()):
        name, _, values = condition.partition("=")
        if not values:
            raise OptionError(f"--where takes NAME=VALUES, such as p=200; not '{condition}'.")
        where.setdefault(name, []).extend(values.split(","))

    frame = study.run(arguments["study"], where=where, **_among(arguments, flags.STUDYING))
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
