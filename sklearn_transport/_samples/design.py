"""The main-effects design matrix behind the default models and balancing."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._typing import Array
from .columns import Column

MAX_LEVELS = 5_000
_SPARSE_FROM_WIDTH = 100


@dataclass(frozen=True, eq=False)
class Design:
    """An intercept, standardised numbers, and an indicator for *every* level.

    ``variance`` is the scale on which each coefficient takes a vanishing ridge
    penalty. That settles collinear columns, and gives a level without rows the
    average of the other levels, whatever their order.
    """

    matrix: Any
    variance: Array
    owner: Array  # the covariate behind each column; -1 for the intercept

    @cached_property
    def single(self) -> Any:
        """The matrix in single precision."""
        return self.matrix.astype(np.float32)


def indicators(codes: Array, n_levels: int) -> Any:
    """Return sparse 0/1 columns. A missing or unknown level gets no 1."""
    rows = np.flatnonzero((codes >= 0) & (codes < n_levels))
    entries = (np.ones(len(rows)), (rows, codes[rows]))
    return sparse.csr_array(entries, shape=(len(codes), n_levels))


def is_like_an_id(column: Column, n_people: float) -> bool:
    """Tell whether a column has too many levels to give each a coefficient."""
    n_levels = len(column.levels or ())
    return n_levels > MAX_LEVELS or n_levels > max(100, n_people / 2)


def build_design(items: Sequence[tuple[Column, Array]], n_rows: int) -> Design:
    """Encode covariates with the summaries that their columns took from the source."""
    blocks: list[Any] = [np.ones((n_rows, 1))]
    variance, owner = [0.0], [-1]
    for position, (column, values) in enumerate(items):
        if column.shares is None:
            standardised = (values.astype(float) - column.centre) / column.spread
            blocks.append(np.nan_to_num(standardised, copy=False)[:, None])
            variance.append(1.0)
        else:
            blocks.append(indicators(values, len(column.shares)))
            variance.extend(np.maximum(column.shares, 1e-9))
        if column.missing_share:
            blocks.append(column.is_missing(values)[:, None].astype(float))
            variance.append(column.missing_share)
        owner += [position] * (len(variance) - len(owner))
    if len(owner) > max(_SPARSE_FROM_WIDTH, 4 * len(blocks)):
        matrix = sparse.csr_array(sparse.hstack([sparse.csr_array(b) for b in blocks]))
    else:
        dense = [b.toarray() if sparse.issparse(b) else b for b in blocks]
        matrix = np.ascontiguousarray(np.vstack([block.T for block in dense]).T)
    return Design(matrix, np.array(variance), np.array(owner))
