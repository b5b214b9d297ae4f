"""One call on a model: from its keywords to the rows in use and the options of each stage."""

import secrets
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from nbsmodels.api.keywords import FitKeywords
from nbsmodels.api.pipeline import Settings
from nbsmodels.core.fit_constants import NORMAL_DF
from nbsmodels.core.types import DefaultFloat, Ints
from nbsmodels.design import Design, as_frame, assemble, row_labels
from nbsmodels.design.row_choice import column_of
from nbsmodels.errors import OptionError, is_number
from nbsmodels.estimation import FitOptions
from nbsmodels.estimation.estimators import check_estimator, estimator_for, is_blockwise
from nbsmodels.estimation.options import read_penalties
from nbsmodels.families import is_default
from nbsmodels.inference import InferenceOptions
from nbsmodels.inference.moderation import require_responses
from nbsmodels.runtime.tasks import Execution, check_repeats
from nbsmodels.selection import Selection, SelectOptions
from nbsmodels.selection.selectors import check_selector, selector_for
from nbsmodels.selection.selectors.given import given_blocks
from nbsmodels.selection.selectors.registry import own_name
from nbsmodels.validation.folds import fold_plan

_MOST_CLUSTERINGS = 2


class Call:
    """Reads the keywords among `arguments`. `data` has the columns that they may name."""

    def __init__(self, design: Design, data: Any, arguments: Mapping[str, Any]) -> None:
        self.keywords, self._data = _tidied(FitKeywords.among(arguments)), data
        self.design = self._on_rows(design)  # The model's, under the keywords that describe rows
        self.select, self.infer = self._options()  # Each is told what the other knows of the rows
        self.execution = Execution(self.keywords.n_jobs, self.keywords.progress)

    def _on_rows(self, design: Design) -> Design:
        keywords, offset = self.keywords, self.keywords.offset
        if keywords.subset is not None or keywords.weights is not None:
            subset = self._column(keywords.subset, "subset")
            design = assemble.choose_rows(design, subset, self._column(keywords.weights, "weights"))
        if offset is not None or not is_default(keywords.family):
            data = None if self._data is None or offset is None else as_frame(self._data)
            design = assemble.choose_family(design, keywords.family, offset, data)
        if keywords.relatedness is not None:
            design = assemble.choose_relatedness(design, keywords.relatedness)
        return assemble.choose_own_lags(design, keywords.own_lags) if keywords.own_lags else design

    def _column(self, value: Any, what: str) -> Any:
        """Return the data's column of that name; anything but a name is returned as it is."""
        if not isinstance(value, str):
            return value
        return column_of(value, None if self._data is None else as_frame(self._data), what)

    def folds(self, folds: Any, what: str) -> Any:
        """Return the `fold_plan` of the keyword `what`."""
        count = plan = fold_plan(self._column(folds, what), self.design, what)
        if hasattr(plan, "get_n_splits"):
            # A splitter that cannot count is refused, with the reason, when it has to split.
            with suppress(TypeError, ValueError):
                count = plan.get_n_splits(self.design.x.values, self.design.y.values)
        if isinstance(count, Integral) and count:
            check_repeats(what, count)
        return plan

    def _cluster_codes(self, cluster: Any, what: str) -> Ints:
        """Return one or two columns of codes, from names, labels or a frame of them."""
        if isinstance(cluster, list | tuple) and len(cluster) <= _MOST_CLUSTERINGS:
            columns = [self._column(part, what) for part in cluster]
        elif isinstance(cluster, pd.DataFrame):
            columns = [column for _, column in cluster.items()]
        elif isinstance(cluster, np.ndarray) and cluster.ndim == 2:
            columns = list(cluster.T)
        else:
            columns = [self._column(cluster, what)]
        if not 1 <= len(columns) <= _MOST_CLUSTERINGS:
            raise OptionError(f"{what} takes one or two columns, not {len(columns)}.")
        return np.column_stack([row_labels(column, self.design, what) for column in columns])

    def _select_options(self) -> SelectOptions:
        keywords, selector = self.keywords, self.keywords.selector
        shared = {field.name for field in fields(SelectOptions)} & {*keywords.names()}
        options = {name: getattr(keywords, name) for name in shared - {"selector"}}
        if keywords.strata is not None:
            strata = self._column(keywords.strata, "strata")
            options["strata"] = row_labels(strata, self.design, "strata")
        if isinstance(selector, str):
            options["selector"] = own_name(selector)
        else:
            blocks = selector.selected if isinstance(selector, Selection) else selector
            options["given"] = given_blocks(blocks, self.design)
        if keywords.random_state is None:
            options["random_state"] = secrets.randbits(32)
        if keywords.cluster is not None:
            options["clusters"] = self._cluster_codes(keywords.cluster, "cluster")
        check_selector(select := SelectOptions(**options))
        return select

    def _options(self) -> tuple[SelectOptions, InferenceOptions]:
        keywords, design = self.keywords, self.design
        if not isinstance(keywords.cov_kwds, Mapping | None):
            raise OptionError("cov_kwds must be a dict, such as {'maxlags': 4}.")
        select, cov_kwds = self._select_options(), dict(keywords.cov_kwds or {})
        cov_type, clusters, mode = keywords.cov_type, select.clusters, keywords.inference
        named, use_t = cov_kwds.get("groups", keywords.cluster), keywords.use_t
        if "groups" in cov_kwds:
            if clusters is not None:
                raise OptionError("Give the clusters once: as cluster=, or in cov_kwds.")
            clusters = self._cluster_codes(cov_kwds["groups"], "cov_kwds['groups']")
        elif clusters is not None and str(cov_type).lower() not in ("nonrobust", "cluster", "cr2"):
            raise OptionError(f"cluster= implies clustered errors; leave {cov_type!r} out.")
        elif clusters is not None and mode != "none" and cov_type.lower() == "nonrobust":
            df = min(len(np.unique(codes)) for codes in clusters.T) - 1
            cov_type = "CR2" if use_t is None and df < NORMAL_DF else "cluster"
        if clusters is not None and (mode != "none" or "groups" in cov_kwds):
            cov_kwds["groups"] = clusters[:, 0] if clusters.shape[1] == 1 else clusters
        infer = InferenceOptions.parse(design, mode, cov_type, cov_kwds, use_t, keywords.moderate)
        infer = replace(infer, cluster_name=named) if isinstance(named, str) else infer
        _check_one_model_of_rows(design, select, infer, clusters is not None)
        if select.block_length is not None and select.clusters is None:
            clusters = None  # runs were asked for by name
        maxlags = infer.maxlags if infer.cov_type == "HAC" else None
        robust = infer.cov_type.startswith("HC")
        return replace(select, clusters=clusters, maxlags=maxlags, robust=robust), infer

    def settings(self) -> Settings:
        """Return the checked arguments of a fit."""
        keywords, design, select, infer = self.keywords, self.design, self.select, self.infer
        if infer.moderate:
            require_responses(design)
        lam, mix = read_penalties(keywords.lam, design.y.labels), keywords.l1_ratio
        fit = FitOptions(keywords.estimator, keywords.joint, lam, mix, moderate=infer.moderate)
        check_estimator(fit)
        ours, on_background, selected_by = None, None, select
        if isinstance(finished := keywords.selector, Selection):
            # Only a Selection made on these very rows may lend its p-values to the summary.
            ours, selected_by = finished if finished.describes(design) else None, finished.options
            by_group = dict(zip(finished.y_groups.names, finished.on_background, strict=True))
            on_background = np.array([by_group[name] for name in design.y_groups.names])
        # A finished Selection brings the choice of background that it was made with.
        asked = selected_by.background if select.background == "auto" else select.background
        sought = selector_for(selected_by).seeks_background and estimator_for(fit).seeks_background
        if asked is True and is_blockwise(fit):
            # Blocks fitted apart leave no common residual for a background.
            fit = replace(fit, joint=True)
        folds, background = self.folds(keywords.cv, "cv"), asked if sought else asked is True
        share = keywords.split_fraction
        return Settings(select, ours, fit, folds, infer, share, background, on_background)


def _tidied(given: dict[str, Any]) -> FitKeywords:
    """Bring the other spellings of a value to the usual one."""
    if (gamma := given.get("gamma")) is not None:
        if given.get("threshold") is not None or not (is_number(gamma) and gamma > 0):
            raise OptionError("gamma= is a number above 0, in place of threshold=1 - gamma.")
        given["threshold"] = 1 - gamma
    if given.get("cv") is None:
        given["cv"] = FitKeywords.cv
    if isinstance(mix := given.get("l1_ratio"), pd.Series):
        if mix.nunique() != 1:
            raise OptionError("l1_ratio is one number for all responses, or 'cv'.")
        given["l1_ratio"] = mix.dropna().iloc[0]
    plain: dict[type, Any] = {DefaultFloat: float, np.bool_: bool}
    given |= {name: plain[type(v)](v) for name, v in given.items() if type(v) in plain}
    return FitKeywords(**given)


def _check_one_model_of_rows(
    design: Design, select: SelectOptions, infer: InferenceOptions, has_clusters: bool
) -> None:
    given = {
        "cluster=": has_clusters,
        "block_length=": select.block_length,
        "cov_type=": infer.cov_type != "nonrobust",
        "strata=": select.strata is not None,
        "random permutations": select.draws_signs,
        "moderate=": infer.moderate,
    }
    if design.random and (named := [name for name, is_given in given.items() if is_given]):
        raise OptionError(
            f"Random terms and relatedness say how the rows vary, and take no {named[0]}. Leave "
            "one of the two out."
        )
    if design.lags is not None and has_clusters:
        raise OptionError(
            "own_lags= takes the rows as one series, so its lags would cross the clusters. "
            "Compute each cluster's lags as a column, and give that as an adjuster."
        )
