"""Linear restrictions from text, read by patsy as statsmodels reads them."""

import re
from collections.abc import Hashable, Sequence

import numpy as np

from nbsmodels.core.types import Floats, Ints
from nbsmodels.design.formula.syntax import QUOTED_NAME, unquote
from nbsmodels.design.inputs.table import label_text
from nbsmodels.errors import OptionError, suggest, warn

_NUMBER = re.compile(r"[-+]?\d*\.?\d+(?:[eE][-+]?\d+)?")
_QUOTED = re.compile(rf"""({QUOTED_NAME})|(?<![\w.])Q\((?:"([^"]*)"|'([^']*)')\)""")
_WORD = re.compile(r"(?<![\w.])[^\W\d][\w.]*")
_MARK = "\0"
_ROUNDING = 1e-10


def parse_restrictions(text: str, terms: Sequence[Hashable]) -> tuple[Floats, Floats]:
    """Return the weights (m, terms) and constants (m,) of text such as ``"a = b = 0, c = -1"``."""
    from patsy import DesignInfo, PatsyError

    if not text.strip():
        raise OptionError("The restrictions are empty. Write them like 'a = b, c = 1'.")
    names = [label_text(term) for term in terms]
    places = {"const": 0}
    for spelling in ([name.replace(" ", "") for name in names], names, map(str, terms)):
        places |= {name: i for i, name in enumerate(spelling)}
    # A term that is named like a number must be quoted, or it would take that number's place.
    spelt = {n: i for n, i in places.items() if n and n in text and not _NUMBER.fullmatch(n)}

    def mark(match: re.Match[str]) -> str:
        if any(match[0] in name for name in spelt):
            return match[0]
        name = unquote(match[1]) if match[1] else match[2] or match[3]
        if name not in places:
            raise OptionError(f"There is no term {name!r}.{suggest(name, names)}")
        spelt[stand_in := f"{_MARK}{places[name]}{_MARK}"] = places[name]
        return stand_in

    marked = _QUOTED.sub(mark, text)
    try:
        parsed = DesignInfo([*spelt, _MARK]).linear_constraint(marked)
    except PatsyError as error:
        raise _unreadable(text, names, spelt, error.message) from error
    weights = np.zeros((len(parsed.coefs), len(names)))
    np.add.at(weights.T, list(spelt.values()), parsed.coefs.T[:-1])
    return weights, parsed.constants.ravel()


def _unreadable(text: str, names: Sequence[str], spelt: dict[str, int], cause: str) -> OptionError:
    for word in _WORD.findall(_QUOTED.sub("", text)):
        if not any(word in name for name in spelt):
            return OptionError(f"There is no term {word!r}.{suggest(word, names)}")
    return OptionError(
        f"Cannot read the restrictions {text!r}: {cause}. Write them like 'a = b, c = 1', with "
        "the names of params, and backticks around unusual ones."
    )


def independent_rows(weights: Floats, values: Floats) -> Ints:
    """Return the restrictions that do not follow from earlier ones; refuse a contradiction."""
    used = weights[:, weights.any(axis=0)]
    used = used / np.abs(used).max(axis=0, initial=0.0)
    if not used.any(axis=1).all() or np.linalg.matrix_rank(used) == len(used):
        return np.arange(len(used))
    kept: list[int] = []
    for i, row in enumerate(used):
        mix = np.linalg.lstsq(used[kept].T, row, rcond=None)[0]
        if np.linalg.norm(row - mix @ used[kept]) > _ROUNDING * np.linalg.norm(row):
            kept.append(i)
        elif abs(values[i] - mix @ values[kept]) > 1e-8 * np.abs(values).max():
            raise OptionError(f"Restriction {i + 1} contradicts those before it; leave one out.")
    if len(kept) < len(used):
        warn(f"Only {len(kept)} of the {len(used)} restrictions are tested; the others follow.")
    return np.array(kept)
