"""Weighted bins for histogram gradient boosting, found in one pass.

Given weights, scikit-learn 1.9 sorts each column once per bin, which takes ten times as
long as the boosting. It skips that for a column of few values, so it gets bin numbers.
Later versions are quick, and are left alone.
"""

from typing import Any, Self

import numpy as np
import pandas as pd
import sklearn
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.pipeline import Pipeline

from .._typing import Array

_BINS_SLOWLY = sklearn.__version__.startswith("1.9.")


def with_weighted_bins(learner: Any) -> Pipeline | None:
    """Return a Pipeline that bins first, if the learner is or ends in such a booster."""
    if not _BINS_SLOWLY:
        return None
    *before, last = learner.steps if type(learner) is Pipeline else [("booster", learner)]
    if type(last[1]) not in (HistGradientBoostingClassifier, HistGradientBoostingRegressor):
        return None
    return Pipeline([*before, ("weighted bins", _WeightedBins(last[1].max_bins)), last])


class _WeightedBins(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    def __init__(self, n_bins: int) -> None:
        self.n_bins = n_bins

    def fit(self, X: Any, y: Any, sample_weight: Array) -> Self:
        numeric = {i: column for i, column in enumerate(_columns(X)) if column.dtype.kind in "iuf"}
        edges = {i: _edges(_as_floats(c), sample_weight, self.n_bins) for i, c in numeric.items()}
        self.edges_ = {i: found for i, found in edges.items() if found is not None}
        return self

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
    return column.astype(float)


def _bin_numbers(values: Array, edges: Array) -> Array:
    order = np.argsort(values)  # searching in order more than pays for the sort
    numbers = np.empty(len(values))
    numbers[order] = np.searchsorted(edges, values[order])
    return np.where(np.isnan(values), np.nan, numbers)


def _edges(values: Array, weight: Array, n_bins: int) -> Array | None:
    """Return weighted quantiles, or None if each value can have a bin of its own."""
    known = ~np.isnan(values) & (weight > 0)
    distinct, place = np.unique(values[known], return_inverse=True)
    if len(distinct) <= n_bins:
        return None
    cumulative = np.cumsum(np.bincount(place, weight[known]))
    return distinct[np.searchsorted(cumulative, cumulative[-1] * np.arange(1, n_bins) / n_bins)]
