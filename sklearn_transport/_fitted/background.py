"""What the trial says of itself, and what it has to go on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._cross_fitting.influence import few_cluster_correction
from .._results.curves import ArmSizes, Curves
from .._results.names import Names
from .._results.record import Background
from .._samples.source import Source
from .._samples.trial import Coding
from .._typing import Array
from .._weights.propensity import STURDY_BLOCK
from .._weights.weighted import WeightedSource, effective_size


def arm_sizes(source: Source, arms: Sequence[int]) -> ArmSizes:
    people, rarer = [], []
    for cells in (source.arm_cells[arm] for arm in arms):
        counts, known = source.people[cells], source.observed[cells]
        # The censored add something, so only their number bounds the precision.
        most = known if source.time is None else counts
        people.append(float(effective_size(source.mass[cells] / counts, most)))
        rarer.append(float(min(known @ source.y[cells], known @ (1 - source.y[cells]))))
    control, treated = map(float, source.effective_units[list(arms)])
    return ArmSizes(
        (people[0], people[1]),
        (control, treated),
        (rarer[0], rarer[1]) if source.is_binary else None,
        source.members is not None,
        (_inflation(source, arms[0]), _inflation(source, arms[1])),
        (0.0, 0.0) if source.is_binary else _skews(source, arms),
    )


def _inflation(source: Source, arm: int) -> float:
    """Return how much more a robust variance falls short than with as many equal clusters.

    A large cluster pulls the mean towards itself, and so hides its own error.
    """
    if source.members is None or source.effective_units[arm] < 1.001:
        return 1.0
    w = source.cluster_shares(arm)
    return float(w @ w * (1 - w @ w) / (w**2 @ (1 - 2 * w + w @ w)))


def _skews(source: Source, arms: Sequence[int]) -> tuple[float, float]:
    """Return the skewness of each arm's mean. One that missed the tail borrows the other's."""
    shapes, sizes = [], []
    for cells in (source.arm_cells[arm] for arm in arms):
        people, y = source.observed[cells], source.y[cells]
        centred = (y - np.average(y, weights=people)) / (np.ptp(y) or 1)
        second, third = (np.average(centred**k, weights=people) for k in (2, 3))
        shapes.append(third / max(second, 1e-100) ** 1.5)
        sizes.append(float(effective_size(source.mass[cells] / source.people[cells], people)))
    pooled = np.average(shapes, weights=sizes)
    first, second = np.clip(
        [max(shape, pooled, key=abs) for shape in shapes] / np.sqrt(sizes), -1, 1
    )
    return float(first), float(second)


def corrected_if_small(curves: Curves, source: Source, arms: Sequence[int]) -> Curves:
    sizes = arm_sizes(source, arms)
    return replace(curves, small=sizes) if sizes.is_small else curves


def own_curves(rows: WeightedSource, arms: Sequence[int]) -> Curves:
    """Return each arm's weighted mean in the trial itself, with a robust covariance."""
    source = rows.source
    each = source.mass / source.people
    means, influence = np.empty(2), np.empty((len(source.y), 2))
    for side, arm in enumerate(arms):
        inverse = rows.inverse_chance(arm)[0]
        inverse = inverse / (source.mass @ inverse)
        means[side] = (source.mass * inverse) @ source.y
        expected = _block_means(source, inverse, means[side])
        scores, cells = inverse * (source.y - expected), source.arm_cells[arm]
        if rows.retained:
            scores[cells] = rows.retained[arm].influence(
                source.arm_follow_up[arm], scores[cells, None]
            )[:, 0]
        influence[:, side] = each * (scores + (expected - means[side]) / source.mass.sum())
    if source.members is None:
        factor = influence * np.sqrt(source.people)[:, None]
    else:
        factor = source.members @ influence
    factor *= np.sqrt([few_cluster_correction(source.arm_units[arm]) for arm in arms])
    curves = Curves((np.ones(1), np.ones(1)), means[None], (factor.T @ factor)[None])
    return corrected_if_small(curves, source, arms)


def _block_means(source: Source, inverse: Array, overall: float) -> Array | float:
    """Return each cell's block's mean in one arm, where the block is large enough to have one."""
    if source.stratum is None:
        return overall
    columns = source.people * (inverse > 0), source.mass * inverse, source.mass * inverse * source.y
    n, mass, total = (np.bincount(source.stratum, column) for column in columns)
    is_sturdy = n >= STURDY_BLOCK * source.largest_cluster
    return np.divide(total, mass, out=np.full(len(n), overall), where=is_sturdy)[source.stratum]


def _event(coding: Coding) -> str | None:
    return None if coding.outcomes is None or coding.outcomes[1] == 1 else str(coding.outcomes[1])


def names_of(coding: Coding) -> Names:
    is_binary = coding.outcomes is not None
    return Names.given(
        coding.arms, is_binary, *coding.titles, _event(coding), coding.endpoint.horizon
    )


def background(
    rows: WeightedSource,
    arms: Sequence[int],
    coding: Coding,
    w: Array | None,
    summary_n: float | None,
) -> Background:
    """Describe the trial, given its density ratio to the whole target on each distinct V."""
    source, own, size = rows.source, own_curves(rows, arms), None
    if w is not None:
        size = float(
            effective_size(source.v.pool.spread(w) * source.mass / source.people, source.people)
        )
    n_people, n_lost = (
        [int(n[source.arm_cells[arm]].sum()) for arm in arms]
        for n in (source.people, source.people - source.observed)
    )
    horizon = coding.endpoint.horizon
    return Background(
        *coding.titles,
        _event(coding),
        (float(own.means[0, 0]), float(own.means[0, 1])),
        tuple(own.covariance_matrix().ravel().tolist()),
        size,
        (n_people[0], n_people[1]),
        (n_lost[0], n_lost[1]),
        None if horizon is None else coding.endpoint.estimand,
        None if horizon is None else float(horizon),
        summary_n,
        tuple(map(str, source.v.names)),
        tuple(str(name) for name in source.x.names if name not in source.v.names),
    )
