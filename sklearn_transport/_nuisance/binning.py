"""Weighted bins for histogram gradient boosting, found in one pass.

Given weights, scikit-learn 1.9 sorts each column once per bin, which takes ten times as
long as the boosting. It skips that for a column of few values, so it gets bin numbers.
They are the bins that it would have found itself, from the same rows and weights.
Later versions are quick, and are left alone.
"""

import copy
from typing import Any, Self

import numpy as np
import pandas as pd
import sklearn
from sklearn.base import BaseEstimator, TransformerMixin, is_classifier
from sklearn.model_selection import train_test_split
from sklearn.pipeline import Pipeline
from sklearn.utils import check_random_state
from sklearn.utils.class_weight import compute_sample_weight

from .._typing import Array
from .learners import is_histogram_booster

_BINS_SLOWLY = sklearn.__version__.startswith("1.9.")
_MAX_BINS = 255
_STOPS_EARLY_ABOVE = 10_000
_SAMPLES_ABOVE = 200_000  # rows; it then bins an unweighted sample, which is quick


def with_weighted_bins(learner: Any) -> Pipeline | None:
    """Return a Pipeline that bins first, if the learner is or ends in such a booster."""
    if not _BINS_SLOWLY:
        return None
    *before, last = learner.steps if type(learner) is Pipeline else [("booster", learner)]
    # A bad max_bins is the booster's to refuse.
    if not is_histogram_booster(last[1]) or last[1].max_bins not in range(2, _MAX_BINS + 1):
        return None
    return Pipeline([*before, ("weighted bins", _WeightedBins(last[1])), last])


class _WeightedBins(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    def __init__(self, booster: Any) -> None:
        self.booster = booster

    def fit(self, X: Any, y: Array, sample_weight: Array) -> Self:
        self.edges_: dict[int, Array] = {}
        rows = self._training_rows(y)
        if len(rows) > _SAMPLES_ABOVE:
            return self
        weight = np.zeros(len(y))
        weight[rows] = sample_weight[rows]
        if is_classifier(self.booster) and self.booster.class_weight is not None:
            weight *= compute_sample_weight(self.booster.class_weight, y)
        for i, column in enumerate(_columns(X)):
            if column.dtype.kind in "iuf" and not self._is_declared_categorical(i, column):
                edges = _edges(_as_floats(column), weight, self.booster.max_bins)
                if edges is not None:
                    self.edges_[i] = edges
        return self

    def _training_rows(self, y: Array) -> Array:
        """Return the rows that the booster won't set aside for early stopping."""
        stops, share = self.booster.early_stopping, self.booster.validation_fraction
        rows = np.arange(len(y))
        if share is None or not (len(y) > _STOPS_EARLY_ABOVE if stops == "auto" else stops):
            return rows
        stream = check_random_state(copy.deepcopy(self.booster.random_state))
        seed = stream.randint(2**32 - 1, dtype="u8")
        strata = y if is_classifier(self.booster) else None
        return train_test_split(rows, test_size=share, stratify=strata, random_state=seed)[0]

    def _is_declared_categorical(self, position: int, column: Any) -> bool:
        declared = np.asarray(self.booster.categorical_features)
        if declared.ndim == 0:
            return False
        if declared.dtype == bool:
            declared = np.flatnonzero(declared)
        return not {position, getattr(column, "name", None)}.isdisjoint(declared.tolist())

    def transform(self, X: Any) -> Any:
        if not self.edges_:
            return X
        columns = _columns(X)
        for i, edges in self.edges_.items():
            columns[i] = _bin_numbers(_as_floats(columns[i]), edges)
        if isinstance(X, pd.DataFrame):
            return pd.DataFrame(dict(zip(X.columns, columns, strict=True)), index=X.index)
        return np.array(columns).T


def _columns(X: Any) -> list[Any]:
    """Return the columns. Other kinds of table have none, and are left to the booster."""
    if isinstance(X, pd.DataFrame) and X.columns.is_unique:
        return [column for _, column in X.items()]
    return list(X.T) if isinstance(X, np.ndarray) else []


def _as_floats(column: Any) -> Array:
    if isinstance(column, pd.Series):
        return column.to_numpy(float, na_value=np.nan)
    return column.astype(float, copy=False)


def _bin_numbers(values: Array, edges: Array) -> Array:
    """Count the edges below each value. Bisecting all at once beats ``np.searchsorted``."""
    padded = np.full(_MAX_BINS, np.inf)
    padded[: len(edges)] = edges
    below = np.zeros(len(values), dtype=np.uint8)
    for step in (128, 64, 32, 16, 8, 4, 2, 1):
        below += (padded[step - 1 :].take(below) < values) * np.uint8(step)
    return np.where(np.isnan(values), np.nan, below.astype(float))


def _edges(values: Array, weight: Array, n_bins: int) -> Array | None:
    """Return weighted quantiles, or None if each value can have a bin of its own."""
    known = np.flatnonzero(~np.isnan(values) & (weight > 0))
    if len(known) <= n_bins:
        return None
    order = known[_sorting_order(values[known])]
    ascending = values[order]
    if np.count_nonzero(ascending[1:] > ascending[:-1]) < n_bins:
        return None
    cumulative = np.cumsum(weight[order])
    wanted = np.linspace(0, 100, n_bins + 1)[1:-1] / 100 * cumulative[-1]
    place = np.searchsorted(cumulative, wanted)
    edges = ascending[place]
    between = cumulative[place] - wanted <= np.finfo(float).eps
    edges[between] = edges[between] / 2 + ascending.take(place[between] + 1, mode="clip") / 2
    return edges


def _sorting_order(values: Array) -> Array:
    """Sort roughly on 16 bits, in linear time, which leaves the exact sort little to do."""
    with np.errstate(all="ignore"):  # a useless key costs only time
        key = ((values - values.min()) * (2**16 - 1) / np.ptp(values)).astype(np.uint16)
    rough = np.argsort(key, kind="stable")
    return rough[np.argsort(values[rough], kind="stable")]
