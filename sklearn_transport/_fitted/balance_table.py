"""The table that ``diagnose`` returns."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._checks.overlap import warn_if_few_rows, weight_sums
from .._samples.covariates import Covariates
from .._samples.source import Source
from .._samples.target import Target
from .._typing import Array
from .._weights.density_ratio import DensityRatio
from .._weights.weighted import effective_size

_COLUMNS = [
    "covariate",
    "source_mean",
    "target_mean",
    "weighted_source_mean",
    "smd_before",
    "smd_after",
]


def balance_table(
    source: Source, target: Target, density_ratio: DensityRatio, seed: int
) -> pd.DataFrame:
    """Compare each shared covariate's means, before and after weighting the source."""
    density_ratio._check(source.v)
    density_ratio._check_target(target.v)
    pool = source.v.pool
    solved = density_ratio._solve(pool.rows, pool.sum(source.mass), target.v, target.mass, seed)
    weights = pool.spread(solved(pool.rows))[0]
    warn_if_few_rows(weight_sums(weights, source.people)[None], target)

    rows = []
    for (name, ours), (_, theirs) in zip(_features(source.v), _features(target.v), strict=True):
        (before, our_spread), (wanted, their_spread) = (
            _moments(ours, source.mass),
            _moments(theirs, target.mass),
        )
        after, _ = _moments(ours, source.mass * weights)
        scale = np.hypot(our_spread, their_spread) / np.sqrt(2) or 1.0
        rows.append(
            [name, before, wanted, after, (wanted - before) / scale, (wanted - after) / scale]
        )
    each_person = weights * source.mass / source.people
    size = float(effective_size(each_person, source.people))
    return pd.DataFrame(rows, columns=_COLUMNS).assign(effective_sample_size=size)


def _features(rows: Covariates) -> Iterator[tuple[str, Array]]:
    for column, values in rows.items():
        name = f"x{column.name}" if isinstance(column.name, int) else str(column.name)
        if column.levels is None:
            yield name, values.astype(float)
        for code, level in enumerate(column.levels or ()):
            yield f"{name}={level}", (values == code).astype(float)
        if column.missing_share:
            yield f"{name} is missing", column.is_missing(values).astype(float)


def _moments(values: Array, mass: Array) -> tuple[float, float]:
    """Return the mean and standard deviation of the values that are not missing."""
    known = ~np.isnan(values) & (mass > 0)
    if not known.any():
        return np.nan, np.nan
    values, mass = values[known], mass[known]
    if values.min() == values.max():
        return float(values[0]), 0.0
    mean = float(np.average(values, weights=mass))
    reach = np.abs(values - mean).max()
    return mean, reach * np.sqrt(np.average(((values - mean) / reach) ** 2, weights=mass))
