"""Run the selector on simulated studies, and count how often it finds the planted block."""

from dataclasses import replace
from enum import IntEnum
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from nbsmodels.design.design import FEWEST_ROWS
from nbsmodels.errors import DataError, OptionError, check_count, check_some, is_number, warn
from nbsmodels.power.planting import PlantedBlock
from nbsmodels.runtime.memory import require_memory
from nbsmodels.runtime.tasks import WITHIN_TASK, Execution, check_repeats, run_tasks
from nbsmodels.selection import SelectOptions, select_blocks
from nbsmodels.selection.search.dependence import cluster_roles
from nbsmodels.selection.selectors import selector_for

# A study's rows are drawn, standardised and adjusted, each time into a new array.
_COPIES = 3


class Outcome(IntEnum):
    """What became of the planted block in one study."""

    SELECTED, ALTERNATIVE, MISSED, CONSTANT = range(4)


def simulate_power(
    block: PlantedBlock,
    share: Any,
    n: Any,
    options: SelectOptions,
    n_simulations: int,
    execution: Execution,
) -> pd.DataFrame:
    """Return the table of `NBS.power`: a row for each `share` and each `n`."""
    from statsmodels.stats.proportion import proportion_confint

    _check_scope(options)
    design, block = block.design, block.in_clusters(options)
    check_repeats("n_simulations", n_simulations)
    cases = list(product(_read_shares(share, block), sizes := _read_sizes(n, block)))
    cells = max(sizes) * (len(design.x.labels) + len(design.y.labels))
    what = f"A simulated study of {max(sizes):,} rows"
    require_memory(8.0 * _COPIES * cells, what, "Ask for a smaller n.")
    if max(sizes) > design.nobs:
        warn(_assumption(block))

    tasks = ((block, *case, options, i) for case in cases for i in range(n_simulations))
    execution = execution.for_arrays_of(max(sizes) * len(design.x.labels))
    done = run_tasks(_outcome, tasks, len(cases) * n_simulations, execution, label="simulations")
    outcomes = np.reshape(done, (len(cases), n_simulations))
    name = design.x_groups.names[block.k]
    if constant := int((outcomes == Outcome.CONSTANT).sum()):
        warn(
            f"In {constant:,} of {outcomes.size:,} simulated studies, {name!r} did not vary on the "
            "rows that were drawn. They count as studies that miss it."
        )
    named = [(name, design.y_groups.names[block.j], size, part) for part, size in cases]
    table = pd.DataFrame(named, columns=["covariate_group", "response_group", "n", "share"])
    found = (outcomes == Outcome.SELECTED).sum(axis=1)
    table["power"] = power = found / n_simulations
    table["std_err"] = np.sqrt(power * (1 - power) / n_simulations)
    # Wilson's interval keeps a width where all studies agree; the standard error does not.
    low, high = proportion_confint(found, n_simulations, method="wilson")
    table["power_low"], table["power_high"] = np.clip(low, 0, power), np.clip(high, power, 1)
    table["as_alternative"] = (outcomes == Outcome.ALTERNATIVE).mean(axis=1)
    return table.assign(extrapolated=table["n"] > design.nobs)


def _check_scope(options: SelectOptions) -> None:
    """Raise an OptionError unless independent rows or clusters can stand for this study."""
    if selector_for(options).fixed:
        raise OptionError("A fixed selection does not depend on the data; name a selector.")
    if cluster_roles(options.clusters)[1] is not None:
        raise OptionError(
            "power() draws whole clusters, so cluster= must not be crossed. Give one column, and "
            "the other as an adjuster, after '|'."
        )
    if options.run_length is not None:
        raise OptionError(
            "power() simulates independent rows, and takes no block_length=. Simulate series with "
            "the dependence that you expect, and call select() on each."
        )
    if options.strata is not None:
        raise OptionError("power() takes no strata=. Give the strata as an adjuster, after '|'.")


def _outcome(block: PlantedBlock, share: float, n: int, options: SelectOptions, i: int) -> Outcome:
    # The seed leaves the share out, so that shares are compared on the same rows and noise.
    rng = np.random.default_rng([options.random_state, 5, n, i])
    rows, clusters = block.rows(n, rng)
    if clusters is not None:
        options = replace(options, clusters=clusters[:, None])
    if (study := block.study(rows, clusters, share, rng)) is None:
        return Outcome.CONSTANT
    try:
        selection = select_blocks(study, options, WITHIN_TASK)
    except DataError as error:
        # The selector's own remedies are for real data.
        reason = str(error).partition(". ")[0]
        raise OptionError(f"At n={n}: {reason}. Ask for a larger n.") from error
    if selection.mask[block.k, block.j]:
        return Outcome.SELECTED
    named = [] if selection.details is None else selection.details.alternatives[:, 1:].tolist()
    return Outcome.ALTERNATIVE if [block.j, block.k] in named else Outcome.MISSED


def _read_shares(share: Any, block: PlantedBlock) -> list[float]:
    shares = check_some("share", share)
    for value in shares:
        if not (is_number(value) and 0 <= value < 1):
            raise OptionError(f"share={value!r} must be from 0 to below 1; write 5 % as 0.05.")
        if value + block.background_share >= 1:
            raise OptionError(
                f"share={value} and background_share={block.background_share} leave no noise; "
                "their sum must be below 1."
            )
    return sorted({float(value) for value in shares})


def _read_sizes(n: Any, block: PlantedBlock) -> list[int]:
    if n is None:
        return [block.design.nobs]
    fewest = FEWEST_ROWS + len(block.design.z.labels)
    sizes = (int(v) if is_number(v) and v % 1 == 0 else v for v in check_some("n", n))
    return sorted({check_count("n", size, least=fewest) for size in sizes})


def _assumption(block: PlantedBlock) -> str:
    opening = f"Where n exceeds your {block.design.nobs:,} rows,"
    if block.mixer is None:
        return (
            f"{opening} they are repeated with new noise. That assumes that new rows would be "
            "like them, down to their chance correlations."
        )
    return (
        f"{opening} new ones are mixed from them, with the covariates' correlations shrunk as far "
        "as they are chance. So few rows say little about so many covariates, and the power there "
        "can be off by 0.2."
    )
