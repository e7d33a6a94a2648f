"""Quantile bins ahead of weighted histogram boosting.

Given weights, scikit-learn 1.9 takes ten times as long to bin as to boost. It skips that
for a column of few values, so it gets bin numbers. Later versions are left alone.
"""

from typing import Any, Self

import numpy as np
import pandas as pd
import sklearn
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.pipeline import Pipeline

from .abilities import is_histogram_booster

_BINS_SLOWLY = sklearn.__version__.startswith("1.9.")


def with_quantile_bins(learner: Any) -> Pipeline | None:
    """Return a Pipeline that bins first, if the learner is or ends in such a booster."""
    *before, (name, last) = learner.steps if type(learner) is Pipeline else [("booster", learner)]
    # A bad max_bins is the booster's to refuse.
    if not (_BINS_SLOWLY and is_histogram_booster(last) and last.max_bins in range(2, 256)):
        return None
    bins = _QuantileBins(last.max_bins, last.categorical_features)
    return Pipeline([*before, ("quantile bins", bins), (name, last)])


class _QuantileBins(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    def __init__(self, n_bins: int, categorical: Any) -> None:
        self.n_bins = n_bins
        self.categorical = categorical

    def fit(self, X: Any, y: Any = None) -> Self:
        declared = np.atleast_1d(self.categorical)
        left_alone = set((np.flatnonzero(declared) if declared.dtype == bool else declared).flat)
        self.edges_, is_dense = {}, isinstance(X, pd.DataFrame | np.ndarray)
        for i, (name, column) in enumerate(pd.DataFrame(X).items() if is_dense else ()):
            if column.dtype.kind in "iuf" and left_alone.isdisjoint([i, name]):
                ordered = np.sort(column.dropna().to_numpy(float))
                if np.count_nonzero(ordered[1:] > ordered[:-1]) >= self.n_bins:
                    self.edges_[i] = ordered[
                        np.arange(1, self.n_bins) * len(ordered) // self.n_bins
                    ]
        return self

    def transform(self, X: Any) -> Any:
        if not self.edges_:
            return X
        table = pd.DataFrame(X).copy(deep=False)
        for i, edges in self.edges_.items():
            values = table.iloc[:, i].to_numpy(float, na_value=np.nan)
            bins = np.searchsorted(edges, values, "right")
            table.isetitem(i, np.where(np.isnan(values), np.nan, bins))
        return table if isinstance(X, pd.DataFrame) else table.to_numpy()
