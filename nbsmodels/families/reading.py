"""``family=`` as the caller gives it: a name, one of statsmodels' families, or a dict of those."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from nbsmodels.errors import OptionError, name_some, suggest
from nbsmodels.families.family import FAMILIES, Family
from nbsmodels.families.gaussian import DEFAULT


def is_default(family: Any) -> bool:
    """Tell whether `family` asks for nothing but Gaussian responses."""
    given = family.values() if isinstance(family, Mapping) else [family]
    return all(_read(one) == DEFAULT for one in given)


def family_by_group(family: Any, groups: Sequence[Hashable]) -> list[Family]:
    """Return each response group's family; one that a dict leaves out is Gaussian."""
    if not isinstance(family, Mapping):
        return [_read(family)] * len(groups)
    for name in (name for name in family if name not in groups):
        raise OptionError(
            f"family= names {name!r}, which is none of the response groups "
            f"{name_some(groups)}.{suggest(name, groups)}"
        )
    return [_read(family.get(name)) for name in groups]


def _squeezed(name: str) -> str:
    return "".join(filter(str.isalpha, name.lower()))


def _read(given: Any) -> Family:
    if given is None:
        return DEFAULT
    is_statsmodels = str(getattr(given, "__module__", "")).startswith("statsmodels.")
    if is_statsmodels and isinstance(given, type):
        # Only an instance has a dispersion of the caller's.
        given, is_statsmodels = given.__name__, False
    name = type(given).__name__ if is_statsmodels else str(given)
    family = {_squeezed(known): family for known, family in FAMILIES.items()}.get(_squeezed(name))
    if family is None:
        hint = suggest(name, FAMILIES)
        if _squeezed(name).startswith("quasi"):
            hint = " For a quasi-likelihood, add robust errors such as cov_type='HC3'."
        raise OptionError(f"family={name!r} must be one of {name_some(FAMILIES)}.{hint}")
    if not is_statsmodels:
        return family
    if (link := type(given.link).__name__).lower() != family.link_name:
        raise OptionError(
            f"The {family.name} family is fitted with the {family.link_name} link only, not {link}."
        )
    return replace(family, fixed_dispersion=float(given.alpha)) if family.has_dispersion else family
