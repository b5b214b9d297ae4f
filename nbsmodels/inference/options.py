"""The options of inference, checked once."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Self, get_args

import numpy as np

from nbsmodels.core.fit_constants import NORMAL_DF
from nbsmodels.core.types import Floats, Ints
from nbsmodels.design import Design
from nbsmodels.errors import OptionError, check_choice, check_count, name_some

Mode = Literal["auto", "blocks", "support", "debiased", "split", "conditional", "none"]
CovType = Literal["nonrobust", "HC0", "HC1", "HC2", "HC3", "HAC", "cluster", "CR2"]

_COV_KEYWORDS = {
    "HAC": ("maxlags", "kernel", "use_correction"),
    "cluster": ("groups", "use_correction", "df_correction"),
    "CR2": ("groups",),
}


@dataclass(frozen=True, eq=False)
class InferenceOptions:
    """How to infer; `NBS.fit` describes the fields. `clusters` (n,) or (n, 2) holds codes.

    With `counts_all`, adjusted p-values allow for the coefficients that were not selected too.
    """

    mode: Mode = "auto"
    cov_type: CovType = "nonrobust"
    use_t: bool | None = None
    maxlags: int = 0
    kernel: str = "bartlett"
    clusters: Ints | None = None
    use_correction: bool = False
    df_correction: bool = True
    moderate: bool = False
    counts_all: bool = False
    cluster_name: str = ""

    @classmethod
    def parse(
        cls,
        design: Design,
        mode: Mode,
        cov_type: str,
        cov_kwds: Mapping[str, Any] | None,
        use_t: bool | None,
        moderate: bool,
    ) -> Self:
        """Check the arguments of `fit`, which follow statsmodels; groups come as codes."""
        check_choice("inference", mode, get_args(Mode))
        known = {name.lower(): name for name in get_args(CovType)}
        kind = known.get(str(cov_type).lower(), cov_type)
        check_choice("cov_type", kind, known.values())
        if not isinstance(use_t, bool | None):
            raise OptionError(f"use_t={use_t!r} must be True, False or None.")
        if not isinstance(moderate, bool):
            raise OptionError(f"moderate={moderate!r} must be True or False.")
        if mode == "none" and (kind != "nonrobust" or use_t or moderate):
            raise OptionError(
                "inference='none' gives no errors; leave cov_type, use_t and moderate out."
            )
        if moderate and kind != "nonrobust":
            raise OptionError(
                "moderate=True gives each response one variance, and robust or clustered errors do "
                "not. Leave one of them out; give subjects or batches as adjusters, after '|'."
            )

        keywords, allowed = dict(cov_kwds or {}), _COV_KEYWORDS.get(kind, ())
        if unknown := [key for key in keywords if key not in allowed]:
            takes = name_some(allowed) or "no cov_kwds"
            raise OptionError(f"cov_type={kind!r} takes {takes}, not {name_some(unknown)}.")
        if allowed and allowed[0] not in keywords:
            raise OptionError(f"cov_type={kind!r} needs cov_kwds={{'{allowed[0]}': ...}}.")
        if kind == "HAC":
            check_count("maxlags", keywords["maxlags"], least=0)
            check_choice("kernel", keywords.get("kernel", "bartlett"), ("bartlett", "uniform"))
            if keywords["maxlags"] >= design.nobs - 1:
                raise OptionError(f"maxlags must be well below the {design.nobs} rows.")
        if "groups" in keywords:
            keywords["clusters"] = keywords.pop("groups")
            keywords.setdefault("use_correction", kind == "cluster")
        return cls(mode, kind, use_t, moderate=moderate, **keywords)

    def __post_init__(self) -> None:
        if self.clusters is not None and self.n_clusters < 2:
            raise OptionError(f"cov_type={self.cov_type!r} needs at least two clusters.")

    @property
    def n_clusters(self) -> int:
        """The number of clusters, or 0; of two kinds, the smaller number."""
        return min(self.cluster_counts, default=0)

    @property
    def groupings(self) -> list[Ints]:
        """The codes (n,) of each kind of clusters."""
        return [] if self.clusters is None else list(np.atleast_2d(self.clusters.T))

    @property
    def cluster_counts(self) -> list[int]:
        """The number of clusters of each kind."""
        return [len(np.unique(codes)) for codes in self.groupings]

    def law(self, df: Floats, is_known: bool = False, is_exact: bool = False) -> Floats:
        """Return the degrees of freedom of the t law, which are infinite for the normal law.

        By default that serves where the variance `is_known`; or has many degrees of freedom, unless
        the t law `is_exact`ly what other programs give.
        """
        if self.use_t is None and not is_known:
            return df if is_exact or self.moderate else np.where(df >= NORMAL_DF, np.inf, df)
        return df if self.use_t else np.where(np.isnan(df), df, np.inf)

    def take(self, rows: Ints | None) -> Self:
        """Return the same options for some of the rows."""
        if self.clusters is None or rows is None:
            return self
        return replace(self, clusters=self.clusters[rows])
