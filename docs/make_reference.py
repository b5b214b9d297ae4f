"""Write docs/reference.md from the docstrings. Usage: python docs/make_reference.py."""

import inspect
import re
import textwrap
from functools import cached_property
from pathlib import Path

import nbsmodels as nbs

INTRODUCTION = """\
# Reference

Every public name, after `import nbsmodels as nbs`. n counts rows, P covariates, Q responses, K
covariate groups and J response groups. An attribute that is not listed here is internal.
`python docs/make_reference.py` writes this page from the docstrings."""

# Each section's module and names, in reading order; None stands for the module's `__all__`.
SECTIONS = {
    "Fitting": (nbs, ["fit", "select", "NBS", "Selection", "CrossValidation"]),
    "Fitted models": (
        nbs,
        ["Results", "BlockResults", "Prediction", "Summary", "SummaryTable", "WaldResult"],
    ),
    "Working with fits": (nbs, ["compare", "load", "plot_stability"]),
    "Reading files": (nbs, ["read_table", "join_tables", "read_groups"]),
    "Finding groups": (nbs, ["find_groups"]),
    "Example data": (nbs.datasets, None),
    "The paper's studies": (nbs.study, None),
    "scikit-learn": (nbs.sklearn, None),
}

COLUMNS = """\
## Table columns

### Columns of `blocks`

| column | meaning |
|---|---|
| `covariate_group`, `response_group` | the block |
| `n_covariates`, `n_responses` | the sizes of its groups |
| `rank` | the matrix rank of the covariate group; not a place in the ranking |
| `score` | the NBS score, the paper's R̄²: 0 at chance, near 1 far above it; NaN at rank 1 |
| `r_squared` | the responses' mean R² on this group alone |
| `p_value`, `q_value` | the p-value behind the verdict, and the same adjusted for all blocks |
| `selected` | whether the block is selected |
| `verdict` | `"conditional"` if the test allows for other selected groups, else `"marginal"` |
| `marginal_p_value` | the p-value of this group alone |
| `alternatives` | a tuple of the unselected groups that could stand in for a selected one |
| `carried_by` | the one response that carries a selected block, if there is one |
| `step` | the block's place within its response group; only for `"stepwise"` |
| `n_nonzero` | the number of non-zero coefficients; only on `Results` |
| `r_squared_part` | its part of the fitted R²; only on `Results`; NaN for blocks fitted apart |

### Columns of `Results.summary_frame`

| column | meaning |
|---|---|
| `response`, `covariate`, `response_group`, `covariate_group` | the entry and its block |
| `coef` | the value in `params`, which `predict` uses |
| `estimate`, `std_err` | the interval's centre and its standard error; NaN for an aliased column |
| `z`, `p_value` | their ratio, a t statistic with `use_t`, and its two-sided, unadjusted p-value |
| `ci_low`, `ci_high` | the interval |
| `method` | `"ols"`, `"blocks"`, `"support"` or `"debiased"`; see [inference](inference.md) |
| `p_adjusted` | the adjusted p-value; only with `adjust=` |

### Columns of `Prediction.summary_frame`

| column | meaning |
|---|---|
| `predicted` | what `predict` gives |
| `mean`, `mean_se` | the intervals' centre and its standard error |
| `mean_ci_lower`, `mean_ci_upper` | the interval for the mean |
| `obs_ci_lower`, `obs_ci_upper` | the interval for one new observation |"""


def inline(text):
    """Return a docstring's text on one line."""
    return " ".join(text.replace("``", "`").split())


def prose(text):
    """Turn reStructuredText paragraphs into Markdown; a ruled table stays as it is."""
    return "\n\n".join(
        f"```text\n{paragraph}\n```" if paragraph.startswith("==") else paragraph.replace("``", "`")
        for paragraph in text.split("\n\n")
    )


def table(header, rows):
    """Return a Markdown table of two columns."""
    lines = [" | ".join(inline(cell).replace("|", r"\|") for cell in row) for row in rows]
    return "\n".join(f"| {line} |" for line in [" | ".join(header), "--- | ---", *lines])


def read_docstring(thing):
    """Return the opening text and the numpydoc sections by title."""
    opening, *rest = re.split(r"\n\n(\w[\w ]*)\n-{3,}\n", inspect.getdoc(thing))
    return opening, dict(zip(rest[::2], rest[1::2], strict=True))


def field_rows(section):
    """Yield the names and the meaning of each parameter or attribute."""
    for heading, meaning in re.findall(r"^(\S.*)((?:\n +.*)*)", section, re.MULTILINE):
        names, _, kind = heading.partition(" : ")
        quoted = ", ".join(f"`{name}`" for name in names.split(", "))
        yield quoted, ". ".join(filter(None, [kind, meaning.strip()]))


def signature(name, function):
    """Leave out annotations, whose text depends on the version of Python."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return f"{name}{inspect.Signature(parameters)}".replace("'", '"')


def members(cls):
    """Yield the public properties and methods that this package defines, not scikit-learn."""
    for base in cls.__mro__:
        for name in vars(base):
            member = getattr(cls, name, None) if not name.startswith("_") else None
            is_ours = inspect.isroutine(member) and member.__module__.startswith("nbsmodels")
            is_property = isinstance(member, property | cached_property)
            if base.__module__.startswith("nbsmodels") and (is_ours or is_property):
                yield name, member


def describe(name, thing, level="###"):
    """Yield the paragraphs for a function, a constant, or a class with its members."""
    yield f"{level} `{name}`"
    if not callable(thing):
        yield ", ".join(f'`"{value}"`' for value in thing)
        return
    opening, sections = read_docstring(thing)
    is_class = inspect.isclass(thing)
    if not is_class or "Parameters" in sections:
        call = textwrap.fill(signature(name, thing), 100, subsequent_indent="    ")
        yield f"```text\n{call}\n```"
    yield prose(opening)
    if "Parameters" in sections:
        yield table(["parameter", "meaning"], field_rows(sections["Parameters"]))
    for title in ("Returns", "Raises"):
        if title in sections:
            kind, _, meaning = sections[title].partition("\n")
            yield inline(f"{title} {kind}. {meaning}")
    yield from (prose(sections[title]) for title in ("Notes", "References") if title in sections)
    if is_class:
        yield from describe_members(name, thing, sections.get("Attributes", ""))


def describe_members(owner, cls, attributes):
    """Yield one table of the simple members, then a section for each of the others."""
    rows, detailed = list(field_rows(attributes)), []
    for name, member in members(cls):
        opening, sections = read_docstring(member)
        if sections:
            detailed += describe(f"{owner}.{name}", member, "####")
        elif callable(member):
            rows.append((f"`{signature(name, member)}`", opening))
        elif not any(f"`{name}`" in names for names, _ in rows):
            rows.append((f"`{name}`", opening))
    if rows:
        yield table(["member", "meaning"], rows)
    yield from detailed


def describe_problems():
    """Yield a table row for each error and warning."""
    for name in nbs.__all__:
        if inspect.isclass(kind := getattr(nbs, name)) and issubclass(kind, Exception):
            bases = " and ".join(f"`{base.__name__}`" for base in kind.__bases__)
            yield f"`{name}`", f"{inspect.getdoc(kind)} Derives from {bases}."


def build():
    """Return the text of the page."""
    contents, parts = [], []
    for title, (module, names) in SECTIONS.items():
        prefix = "" if module is nbs else module.__name__.removeprefix("nbsmodels.") + "."
        parts.append(f"## {title}")
        links = []
        for name in names or module.__all__:
            parts += describe(prefix + name, getattr(module, name))
            links.append(f"[`{name}`](#{(prefix + name).replace('.', '').lower()})")
        contents.append((title + (f" (`{prefix[:-1]}`)" if prefix else ""), ", ".join(links)))
    also = "[table columns](#table-columns), [errors and warnings](#errors-and-warnings)"
    contents.append(("Also", f"{also}; `__version__` is the version as text"))
    parts += [COLUMNS, "## Errors and warnings", table(["name", "meaning"], describe_problems())]
    return "\n\n".join([INTRODUCTION, table(["topic", "names"], contents), *parts]) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(build(), encoding="utf-8", newline="\n")
