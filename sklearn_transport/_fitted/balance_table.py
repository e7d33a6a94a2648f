"""The table that ``diagnose`` returns."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._checks.overlap import warn_if_few_rows, weight_sums
from .._samples.columns import Column
from .._samples.target import Target
from .._typing import Array
from .._warnings import warn
from .._weights.balancing import NoOverlap
from .._weights.weighted import effective_size
from .trial import FittedTrial

_COLUMNS = [
    "covariate",
    "source_mean",
    "target_mean",
    "weighted_source_mean",
    "smd_before",
    "smd_after",
]


def balance_table(fitted: FittedTrial, target: Target) -> pd.DataFrame:
    """Compare each shared covariate's means, before and after weighting the source."""
    source, weights = fitted.source, _weights(fitted, target)
    rows = []
    for column, values, others in zip(
        target.v.columns, source.v.values, target.v.values, strict=True
    ):
        has_gaps = bool(column.missing_share) or column.name in target.v.missing
        features = (_features(column, each, has_gaps) for each in (values, others))
        for (name, ours), (_, theirs) in zip(*features, strict=True):
            before, our_spread = _moments(ours, source.mass)
            wanted, their_spread = _moments(theirs, target.mass)
            after, _ = _moments(ours, source.mass * weights)
            scale = np.hypot(our_spread, their_spread) / np.sqrt(2) or 1.0
            rows.append(
                [name, before, wanted, after, (wanted - before) / scale, (wanted - after) / scale]
            )
    size = float(effective_size(weights * source.mass / source.people, source.people))
    return pd.DataFrame(rows, columns=_COLUMNS).assign(effective_sample_size=size)


def _weights(fitted: FittedTrial, target: Target) -> Array:
    """Return each cell's w, or NaN if there is none."""
    source = fitted.source
    pairs = zip(source.v.columns, target.v.columns, strict=True)
    new = [ours.name for ours, theirs in pairs if ours.levels != theirs.levels]
    try:
        if new:
            raise NoOverlap("it has levels that the source lacks", new)
        weights = source.v.pool.spread(fitted.density_ratio(target.v, target.mass))
    except NoOverlap as error:
        warn(f"The weighted columns are NaN. {error}")
        return np.full(len(source.y), np.nan)
    warn_if_few_rows(weight_sums(weights, source.people)[None], target)
    return weights


def _features(column: Column, values: Array, has_gaps: bool) -> Iterator[tuple[str, Array]]:
    name = f"x{column.name}" if isinstance(column.name, int) else str(column.name)
    if column.levels is None:
        yield name, values.astype(float)
    for code, level in enumerate(column.levels or ()):
        yield f"{name}={level}", (values == code).astype(float)
    if has_gaps:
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
