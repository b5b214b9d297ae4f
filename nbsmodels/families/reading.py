"""``family=`` as the caller gives it: a name, one of statsmodels' families, or a dict of those."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from nbsmodels.errors import OptionError, is_number, name_some, suggest
from nbsmodels.families.family import FAMILIES, Family
from nbsmodels.families.gaussian import DEFAULT

# What other programs call a family, and what to do here. The first that matches counts.
_OTHER_NAMES = {
    "quasi.*": "For a quasi-likelihood, add robust errors such as cov_type='HC3'.",
    "normal|mgaussian|linear|ols": "For that model, pass family='gaussian'.",
    "bernoulli|binary|logi(t|stic)|probit": "For two classes, pass family='binomial'.",
    "nb|nbinom|negbin(om)?|geometric": "For such counts, pass family='negative_binomial'.",
    "(zero|hurdle|truncated).*|zip|zinb": "For counts with many zeros, try 'negative_binomial'.",
    "multinom.*|mnlogit|categorical|ordinal|ordered.*|cumulative": (
        "For several classes, set each against the rest: I(y == 'a') with family='binomial'."
    ),
    "gamma|inversegaussian|lognormal|exponential": "For positive values, fit log(y) as Gaussian.",
    "tweedie": "For amounts with zeros, pass family='poisson' with cov_type='HC3'.",
    "betabinomial": "Pass family='binomial' with cov_type='HC3'.",
    "beta|dirichlet.*": "For proportions, fit log(y / (1 - y)) or clr(Y_*) as Gaussian.",
    "t|student.*": "For heavy tails, fit the responses as Gaussian with cov_type='HC3'.",
    "cox(ph)?|survival|weibull": "For event rates, pass family='poisson' with offset(log(time)).",
}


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
        choice = f"must be one of {name_some(FAMILIES)}."
        for pattern, remedy in _OTHER_NAMES.items():
            if re.fullmatch(pattern, _squeezed(name)):
                raise OptionError(f"nbsmodels has no {name!r} family; it {choice} {remedy}")
        raise OptionError(f"family={name!r} {choice}{suggest(name, FAMILIES)}")
    if not is_statsmodels:
        return family
    if (link := type(given.link).__name__).lower() != family.link_name:
        raise OptionError(
            f"The {family.name} family is fitted with the {family.link_name} link only, not {link}."
        )
    if not family.has_dispersion:
        return family
    if not (is_number(given.alpha) and given.alpha >= 0):
        raise OptionError(
            f"The alpha of the {family.name} family must be one finite number of at least 0, not "
            f"{given.alpha}. To have it estimated, pass family={family.name!r}."
        )
    return replace(family, fixed_dispersion=float(given.alpha))
