"""What each command does."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from nbsmodels import datasets, shortcuts
from nbsmodels.cli import flags
from nbsmodels.cli.flags import Arguments, Flags, flag_of
from nbsmodels.cli.messages import Spelling, one_line_warnings
from nbsmodels.display.summary import with_spelling
from nbsmodels.errors import FileError, NBSError, OptionError
from nbsmodels.files import atomic_write, join_tables, read_groups, read_table
from nbsmodels.files.arrange import has_row_names
from nbsmodels.files.identifiers import is_id_name
from nbsmodels.files.writing import as_delimited, write_table
from nbsmodels.inference import Entries
from nbsmodels.results import Results
from nbsmodels.results.summary.report import TITLE, write_report
from nbsmodels.runtime.memory import require_memory

_BYTES_PER_ROW = 200.0  # of the coefficient table
_ALPHA = 0.05  # of the intervals in every output


def _among(arguments: Arguments, names: Iterable[str]) -> Arguments:
    return {name: arguments[name] for name in names if name in arguments}


@contextmanager
def _in_terms_of(table: Flags, prefix: str) -> Iterator[None]:
    """Give advice on a second file with that file's own flags."""
    try:
        with one_line_warnings(spell := Spelling(table, prefix)):
            yield
    except NBSError as error:
        raise FileError(spell(str(error))) from error


def _read_file(path: str, options: Arguments) -> pd.DataFrame:
    options = _among(options, flags.READING)
    keep_default_na = not options.pop("no_default_na", False)
    value_labels = not options.pop("no_value_labels", False)
    return read_table(path, keep_default_na=keep_default_na, value_labels=value_labels, **options)


def _read_data(arguments: Arguments) -> pd.DataFrame:
    if "on" in arguments and "join" not in arguments:
        raise OptionError("--on needs --join.")
    data = _read_file(arguments["data"], arguments)
    tables, on = {arguments["data"]: data}, arguments.get("on", ())
    for options in arguments.get("join", ()):
        with _in_terms_of(flags.JOINING, "join_"):
            table = _read_file(name := options["path"], options)
        if prefix := options.get("prefix"):
            tops = table.columns.unique(0)
            ids = [c for c in tops if c in on or (not on and is_id_name(c))]
            table = table.rename(columns={c: f"{prefix}{c}" for c in tops if c not in ids}, level=0)
        # Two sheets of one workbook have one path.
        tables[f"{name} ({len(tables) + 1})" if name in tables else name] = table
    arguments["spell"].protect(name for table in tables.values() for name in table)
    return join_tables(tables, on=on) if "join" in arguments else data


def _with_relatedness(data: pd.DataFrame, path: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read the matrix, whose first column has ids, and label the data's rows by theirs."""
    matrix = _read_file(path, {"keep_all": True})
    if matrix.shape[1] > len(matrix):
        matrix = matrix.set_index(matrix.columns[0])
    if has_row_names(data):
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
    with _in_terms_of(flags.GROUPS, "groups_"):
        groups = read_groups(options.pop("groups"), columns=data.columns, **options)
    arguments["spell"].protect(groups)
    return groups


def _coefficient_table(results: Results) -> pd.DataFrame:
    """Return `summary_frame`, with the coefficients that have no interval too."""
    state, n_terms = results.state, len(results.state.terms)
    fixed, owner = np.indices(state.fixed.shape).reshape(2, -1)
    covariate, response, _ = state.nonzero
    keys = np.r_[owner * n_terms + fixed, response * n_terms + state.first_covariate + covariate]
    # A background gives every varying covariate a coefficient.
    dense = np.flatnonzero(state.coefficients.has_background)
    varying = state.first_covariate + np.flatnonzero(~state.design.x.constant)
    count = len(dense) * len(varying)
    what = f"Listing the background's {count:,} coefficients"
    require_memory(_BYTES_PER_ROW * count, what, "Use --save in place of --coefs.")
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
    makers = {
        "anova": results.anova,
        "covariate_tests": results.covariate_tests,
        "contrasts": lambda: results.contrasts(arguments["factor"]),
        "variance_components": lambda: results.variance_components.reset_index(),
        "random_effects": lambda: results.random_effects.reset_index(),
        "coefs": lambda: _coefficient_table(results),
        "blocks": lambda: results.blocks,
    }
    # A table can be refused, so all are made before any is written.
    for name, table in {name: makers[name]() for name in _among(arguments, makers)}.items():
        write_table(table, arguments[name])
    if "save" in arguments:
        results.save(arguments["save"])
    if "report" in arguments:
        write_report(results.state, arguments["report"], title, _ALPHA, None, arguments["spell"])
    print(lead + with_spelling(summary, arguments["spell"]).as_text())


def run_demo(arguments: Arguments) -> None:
    """Fit the simulated pathways."""
    data = datasets.make_pathways()
    if "data_out" in arguments:
        write_table(data, arguments["data_out"])
    lead = (
        "Simulated data: the names come from plant biology; the numbers are invented. In truth,\n"
        "sterol and glycolysis drive Y_meva, and carotenoid and calvin drive Y_nonmeva.\n\n"
    )
    results = shortcuts.fit("Y_meva + Y_nonmeva ~ pathway_*", data, context={})
    _deliver(results, arguments, lead, title=f"{TITLE} on simulated data")


def run_fit(arguments: Arguments) -> None:
    """Fit a formula to a file."""
    if ("contrasts" in arguments) != ("factor" in arguments):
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
    results = shortcuts.load(arguments["fit"], **_among(arguments, ["allow_code"]))
    data = _read_data(arguments)
    if isinstance(data.index, pd.RangeIndex) and not has_row_names(data):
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
        write_table(table, arguments["out"], index=True)
    else:
        sys.stdout.buffer.write(as_delimited(table, index=True))


def run_study(arguments: Arguments) -> None:
    """Rerun one of the paper's studies."""
    from nbsmodels import study

    where: dict[str, list[str]] = {}
    for condition in arguments.get("where", ()):
        name, _, values = condition.partition("=")
        if not values:
            raise OptionError(f"--where takes NAME=VALUES, such as p=200; not '{condition}'.")
        where.setdefault(name, []).extend(values.split(","))

    frame = study.run(arguments["study"], **_among({**arguments, "where": where}, flags.STUDYING))
    summary = study.summarize(frame)
    if "out" in arguments:
        write_table(frame, arguments["out"])
    if "summary" in arguments:
        write_table(summary, arguments["summary"], index=True)
    if "plot" in arguments:
        import matplotlib.pyplot as plt

        plt.switch_backend("agg")
        figure = study.plot_curves(frame)
        with atomic_write(arguments["plot"]) as stream:
            figure.savefig(stream, format=arguments["plot"].rpartition(".")[2].lower(), dpi=150)
        plt.close(figure)
    source = "splits of the Arabidopsis data" if arguments["study"] == "real" else "simulated data"
    means = summary.loc[:, ~summary.columns.str.endswith("_sd")]
    print(f"Means over replicates, on {source}; --summary also writes standard deviations.")
    print(means.to_string(float_format="{:.4g}".format))
