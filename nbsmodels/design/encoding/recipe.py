"""The Recipe, which turns new data into a model's covariates and adjusters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from nbsmodels.core.types import Floats
from nbsmodels.design.encoding.label_json import decode_labels, encode_labels, reporting_damage
from nbsmodels.design.encoding.layout import Layout
from nbsmodels.design.encoding.layout_json import layout_from_state, layout_to_state
from nbsmodels.design.inputs.frames import align_rows, array_frame, as_frame, has_index, has_names
from nbsmodels.design.inputs.table import Table
from nbsmodels.design.missing import Filler, fill, learn_fillers
from nbsmodels.errors import DataError, FileError, OptionError, name_some, warn

_STATE_VERSION = 1


@dataclass(frozen=True, eq=False)
class Recipe:
    """The training transforms of a model, ready to be replayed."""

    x: Layout
    z: Layout
    means: Floats | None  # What fills a missing covariate. With `fillers`, the adjusters' follow
    # For a model built from arrays, the columns of its X and of its adjusters.
    array_columns: tuple[pd.Index, pd.Index] | None
    # Under missing="available", the regressions of the covariates that had gaps.
    fillers: tuple[Filler, ...] | None = None
    # Unless they were given as values, the offsets; or the columns that add up to the only one.
    offset: Layout | None = None
    slopes: tuple[Layout, ...] = ()  # Those of each random term in the formula
    y: Layout | None = None  # The responses, if their own lags are needed

    def transform(
        self, newdata: Any, adjusters: Any = None, training: Callable[[], Floats] | None = None
    ) -> tuple[Floats, Floats, pd.Index]:
        """Return the covariates and adjusters of new rows in the data's units, and their index.

        No row is dropped: a missing cell is NaN, unless the model fills covariates. One that had
        no gaps in training learns its regression from the covariates and adjusters that `training`
        gives; without that, its mean fills it.
        """
        if self.array_columns is not None:
            x_frame, z_frame = self._array_frames(newdata, adjusters, *self.array_columns)
        elif adjusters is not None:
            raise OptionError("A formula model reads its adjusters from newdata; omit adjusters=.")
        else:
            x_frame = z_frame = _rows(newdata)
        x, z = self.x.fill(Table(x_frame)), self.z.fill(Table(z_frame))
        if self.means is not None and (gaps := np.isnan(x)).any():
            fillers = list(self.fillers or ())
            new = np.setdiff1d(np.flatnonzero(gaps.any(axis=0)), [f.column for f in fillers])
            if self.fillers is not None and training is not None and len(new):
                lacking = np.hstack([gaps, np.isnan(z)])
                fillers += learn_fillers(training() - self.means, new, lacking)
            fill(x, z, self.means, fillers)
        return x, z, x_frame.index

    def offset_of(self, newdata: Any) -> Floats | None:
        """Compute the columns of `offset` for new rows, if the formula says how."""
        return None if self.offset is None else self.offset.fill(Table(_rows(newdata)))

    def table_of(self, newdata: Any) -> Table:
        """Return new rows as a table, which has no named columns if they are an array."""
        if self.array_columns is None or has_names(newdata):
            return Table(_rows(newdata))
        return Table(array_frame(newdata, "x", "newdata"))

    def _array_frames(
        self, newdata: Any, adjusters: Any, x_columns: pd.Index, z_columns: pd.Index
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        x = _labelled_like(newdata, x_columns, "x", "newdata")
        if adjusters is None:
            present = set(x.columns)
            if absent := [label for label in z_columns if label not in present]:
                raise DataError(
                    f"The model has the adjusters {name_some(absent)}; pass their new values as "
                    "adjusters=, or as columns of newdata."
                )
            return x, x
        if not len(z_columns) and np.size(adjusters):
            raise OptionError("The model has no adjusters; omit adjusters=.")
        z = _labelled_like(adjusters, z_columns, "z", "adjusters")
        if has_index(newdata) and has_index(adjusters):
            return x, align_rows(z, x.index, "adjusters", "newdata")
        if len(z) != len(x):
            raise DataError(f"newdata has {len(x)} rows, but adjusters has {len(z)}.")
        return (x.set_axis(z.index) if has_index(adjusters) else x), z

    def to_state(self) -> dict[str, Any]:
        """Describe the recipe in JSON, for `from_state`."""
        columns = self.array_columns
        return {
            "version": _STATE_VERSION,
            "covariates": layout_to_state(self.x),
            "adjusters": layout_to_state(self.z),
            "means": None if self.means is None else self.means.tolist(),
            "array_columns": None if columns is None else [encode_labels(c) for c in columns],
            "fillers": None if self.fillers is None else [list(f) for f in self.fillers],
            "offset": None if self.offset is None else layout_to_state(self.offset),
            "slopes": [layout_to_state(layout) for layout in self.slopes],
            "responses": None if self.y is None else layout_to_state(self.y),
        }

    @classmethod
    def from_state(cls, state: Any, *, allow_code: bool = False, context: Any = None) -> Self:
        """Rebuild the recipe that `to_state` described.

        `allow_code` accepts terms beyond the listed transforms, with their functions in `context`.
        They run as Python when the recipe is used, so it is only for a file that one trusts.
        """
        with reporting_damage("The stored formula is damaged"):
            if state["version"] != _STATE_VERSION:
                raise FileError(
                    f"The stored formula has format {state['version']!r}, and this release reads "
                    f"format {_STATE_VERSION}. Upgrade nbsmodels."
                )
            read = partial(layout_from_state, allow_code=allow_code, context=context or {})
            x, z = read(state["covariates"]), read(state["adjusters"])
            optional = state.get("offset"), state.get("responses")
            offset, y = (None if layout is None else read(layout) for layout in optional)
            slopes = tuple(map(read, state.get("slopes", ())))
            means, columns = state["means"], state["array_columns"]
            width, fillers = len(x.labels), state.get("fillers")
            if fillers is not None:
                width += len(z.labels)
                fillers = tuple(_filler(entry, len(x.labels), width) for entry in fillers)
            if means is not None:
                means = np.array(means, dtype=float).reshape(width)
            if columns is not None:
                columns = (decode_labels(columns[0]), decode_labels(columns[1]))
        return cls(x, z, means, columns, fillers, offset, slopes, y)


def _rows(newdata: Any) -> pd.DataFrame:
    return newdata.to_frame().T if isinstance(newdata, pd.Series) else as_frame(newdata)


def _filler(entry: Any, p: int, width: int) -> Filler:
    column, sources, slopes, shift = entry
    places = [range(width)[j] for j, _ in zip(sources, slopes, strict=True)]
    return Filler(range(p)[column], places, list(map(float, slopes)), float(shift))


def _labelled_like(data: Any, columns: pd.Index, letter: str, what: str) -> pd.DataFrame:
    """Return `data` as a frame; columns without names take the training labels in order."""
    if isinstance(data, pd.Series) and set(columns) <= set(data.index) and len(columns) > 1:
        return data.to_frame().T
    frame = array_frame(data, letter, what)
    unnamed = [f"{letter}{i}" for i in range(len(columns))]
    if has_names(data) or getattr(data, "name", None):
        fitted_unnamed = columns.tolist() == unnamed
        if not fitted_unnamed or frame.shape[1] != len(columns) or set(unnamed) & set(frame):
            return frame
        if not isinstance(frame.columns, pd.RangeIndex):
            warn(f"The model was fitted without column names, so {what} is matched by position.")
    elif np.ndim(data) == 1 and len(frame) == len(columns) > 1 and not has_index(data):
        frame = frame.T.reset_index(drop=True)
    if frame.shape[1] != len(columns):
        raise DataError(f"{what} has {frame.shape[1]} columns, and the model needs {len(columns)}.")
    frame = frame.copy(deep=False)
    frame.columns = columns
    return frame
