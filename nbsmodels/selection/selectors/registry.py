"""The record that describes a selector, and the selectors by name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from nbsmodels.core.registry import Registry
from nbsmodels.errors import OptionError, check_choice
from nbsmodels.selection.evidence import Decision, Evidence
from nbsmodels.selection.options import SelectOptions
from nbsmodels.selection.verdicts import Verdicts


@dataclass(frozen=True, kw_only=True)
class Selector:
    """A selector, and all that the rest of the package knows of it."""

    name: str  # Saved fits hold it
    aliases: tuple[str, ...] = ()  # Other names that selector= takes
    run: Callable[[Evidence], Decision]
    describe: Callable[[SelectOptions], str] | None = None  # It and its level; by default its name
    # What a reader must know of these verdicts, before the block table.
    findings: Callable[[Verdicts], Sequence[str]] = lambda verdicts: ()
    notes: tuple[str, ...] = ()  # For every summary
    by_name: bool = True  # selector= takes its name. Otherwise another option implies it
    by_pvalue: bool = False  # It selects the blocks whose q-value is at most alpha
    needs_score: bool = False  # It cuts on the score, which a group of rank 1 lacks
    fixed: bool = False  # The data have no say in the selection
    keeps_all: bool = False  # It leaves no block out, so nothing is conditional on a selection
    ordered: bool = False  # Its verdicts have a `step`
    # Under background="auto", it and the estimator allow for one where the data shows it.
    seeks_background: bool = False
    takes_max_groups: bool = False
    allows_threshold: bool = False  # threshold= may be given beside it, and then replaces it


SELECTORS: Registry[Selector] = Registry()


def control_words(options: SelectOptions) -> str:
    """Name the error control and its level."""
    names = {"bh": "Benjamini-Hochberg", "by": "Benjamini-Yekutieli", "holm": "Holm"}
    return f"{names[options.error_control]}, alpha = {options.alpha:g}"


def selector_choices() -> list[str]:
    """Return the names that ``selector=`` takes."""
    return [name for s in SELECTORS.values() if s.by_name for name in (s.name, *s.aliases)]


def own_name(name: str) -> str:
    """Return the name that an alias stands for; any other name as it is."""
    return next((s.name for s in SELECTORS.values() if name in s.aliases), name)


def selector_for(options: SelectOptions) -> Selector:
    """Return the selector that the options name or imply."""
    if options.given is not None:
        return SELECTORS["given"]
    return SELECTORS[options.selector if options.threshold is None else "threshold"]


def check_selector(options: SelectOptions) -> None:
    """Raise an OptionError unless the named selector exists and takes these options."""
    check_choice("selector", options.selector, selector_choices())
    named = SELECTORS[options.selector] if options.given is None else selector_for(options)
    if options.max_groups is not None and not named.takes_max_groups:
        takers = SELECTORS.quoted(lambda selector: selector.takes_max_groups)
        raise OptionError(f"max_groups applies only to selector={takers}.")
    if options.against == "background" and not selector_for(options).seeks_background:
        takers = SELECTORS.quoted(lambda selector: selector.seeks_background)
        raise OptionError(f"against='background' applies only to selector={takers}.")
    if options.against == "background" and options.background is False:
        raise OptionError("against='background' needs a background; leave background=False out.")
    if options.threshold is not None and not named.allows_threshold:
        raise OptionError("threshold= is a selector of its own; leave selector= out.")
