"""Effects, intervals and p-values for every pair of two curves."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from .._parameters import check_choice, check_confidence_level
from .._typing import Array
from .curves import Curves
from .scales import SCALES, on_link
from .small_samples import ArmInterval, Mover

# Moves a p-value that is a whole number of draws off any round level, to the side on
# which the interval falls, so that p < α and p <= α both agree with the interval.
_NUDGE = 1e-9
_BITS_SET = np.array([byte.bit_count() for byte in range(256)])


@dataclass(frozen=True)
class Options:
    """How to report effects."""

    confidence_level: float = 0.95
    scale: str = "difference"
    multiplicity: str | None = None

    def __post_init__(self) -> None:
        check_confidence_level(self.confidence_level)
        check_choice("scale", self.scale, SCALES)
        check_choice("multiplicity", self.multiplicity, (None, "bonferroni", "max_t"))

    @classmethod
    def names(cls) -> set[str]:
        return {field.name for field in fields(cls)}

    @property
    def alpha(self) -> float:
        return 1 - self.confidence_level

    @property
    def percent(self) -> str:
        return f"{100 * self.confidence_level:g}%"

    def critical_value(self, n_tests: int = 1) -> float:
        """Return the two-sided normal quantile, with α shared among ``n_tests``."""
        return float(-ndtri(self.alpha / (2 * n_tests)))


@dataclass(frozen=True, eq=False)
class Effects:
    """Differences between the curves, with the axes (group, knot 0, knot 1)."""

    estimate: Array
    se: Array
    low: Array
    high: Array
    p_value: Array

    @property
    def sign(self) -> Array:
        """1 or -1 where the interval leaves out the null on that side, and else 0."""
        return (self.low > 0).astype(np.int8) - (self.high < 0)


def differences(curves: Curves) -> Array:
    control, treated = curves.places
    return curves.means[:, None, treated] - curves.means[:, control, None]


def difference_variance(covariance: Array, n_control_knots: int) -> Array:
    """Return the variance of every difference, given the covariance of the knots."""
    variance, n0 = np.diagonal(covariance, axis1=1, axis2=2), n_control_knots
    both = variance[:, :n0, None] + variance[:, None, n0:]
    return np.maximum(both - 2 * covariance[:, :n0, n0:], 0)


def standard_errors(curves: Curves) -> Array:
    return np.sqrt(difference_variance(curves.covariance_matrix(), len(curves.knots[0])))


def effects(curves: Curves, options: Options, groups: Sequence[Any] | None = None) -> Effects:
    """Return every pair's effect, on the scale's link."""
    is_small, n_groups = curves.small is not None and curves.has_intervals, len(curves.means)
    linked = on_link(_as_wald(curves) if is_small else curves, options.scale, groups)
    estimate, se = differences(linked), standard_errors(linked)
    if not curves.has_intervals:
        return Effects(estimate, se, se, se, se)
    if linked.is_bootstrap and options.multiplicity is None:
        return Effects(estimate, se, *_percentile(linked, options.alpha))

    n_tests = n_groups if options.multiplicity == "bonferroni" else 1
    critical, largest = np.asarray(options.critical_value(n_tests)), None
    if options.multiplicity == "max_t" and n_groups > 1:
        largest = _largest_deviations(linked)
        found = largest[..., _quantile_rank(1 - options.alpha, largest.shape[-1])].astype(float)
        critical = np.maximum(found, critical) if is_small else found
    if is_small:
        mover = Mover(curves, estimate, options.scale)
        (low, high), z = mover.interval(critical), mover.touching_z(critical)
    else:
        low, high = estimate - critical * se, estimate + critical * se
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            z = np.where(estimate == 0, 0, np.abs(estimate) / se)
    p_value = np.minimum(2 * n_tests * ndtr(-z), 1)
    if largest is not None:
        p_value = np.maximum(_share_as_large(largest, z), p_value * is_small)
    return Effects(estimate, se, low, high, p_value)


def arm_effects(curves: Curves, options: Options) -> Effects:
    """Return each arm's own mean, with the axes (group, 1, knot of either arm)."""
    found = effects(curves.against_zero(), options)
    if curves.small is None or not curves.has_intervals:
        return found
    covariance, z = curves.covariance_matrix(), np.asarray(options.critical_value())
    reaches = (ArmInterval.of(curves, covariance, arm, axis=1).reach(z) for arm in (0, 1))
    down, up = (np.concatenate(side, axis=2) for side in zip(*reaches, strict=True))
    return replace(found, low=found.estimate - down, high=found.estimate + up)


def _as_wald(curves: Curves) -> Curves:
    """Summarise replicates by their covariance. With few events, some have no ratio."""
    if curves.draws is None or not curves.is_bootstrap:
        return curves
    errors = curves.draws - curves.means[:, :, None]
    return replace(curves, covariance=curves.covariance_matrix(), draws=errors)


def _quantile_rank(level: float, n_draws: int) -> int:
    """Return where the inverted empirical CDF's quantile is among sorted draws."""
    return max(int(np.ceil(round(level * n_draws, 9))) - 1, 0)


def _percentile(curves: Curves, alpha: float) -> tuple[Array, Array, Array]:
    assert curves.draws is not None
    (control, treated), n_draws = curves.places, curves.draws.shape[2]
    ranks = [_quantile_rank(level, n_draws) for level in (alpha / 2, 1 - alpha / 2)]
    low, high, not_above, not_below = np.empty((4, len(curves.means), *map(len, curves.knots)))
    for group, draws in enumerate(curves.draws):
        first, second = draws[control], draws[treated]
        low[group] = _ranked_differences(first, second, ranks[0])
        high[group] = -_ranked_differences(-first, -second, n_draws - 1 - ranks[1])
        for knot, of_control in enumerate(first):
            not_above[group, knot] = _count(second <= of_control)
            not_below[group, knot] = _count(second >= of_control)
    tail = np.minimum(not_above * (1 + _NUDGE), not_below * (1 - _NUDGE))
    return low, high, np.minimum(2 * tail / n_draws, 1)


def _ranked_differences(first: Array, second: Array, rank: int) -> Array:
    """Return the difference of that rank, from the lowest, for each pair of rows of draws.

    A replicate errs alike all along a curve, so few can be among the lowest at any pair.
    """
    error0, error1 = (draws - draws.mean(axis=1, keepdims=True) for draws in (first, second))
    least, most = error1.min(axis=0) - error0.max(axis=0), error1.max(axis=0) - error0.min(axis=0)
    rounding = 1e-14 * (np.abs(first).max() + np.abs(second).max())
    candidates = least <= np.partition(most, rank)[rank] + rounding
    first, second = first[:, candidates], second[:, candidates]
    return np.array([np.partition(second - row, rank)[:, rank] for row in first])


def _count(flags: Array) -> Array:
    """Count the True values in each row."""
    return _BITS_SET.take(np.packbits(flags, axis=1)).sum(axis=1)


def _largest_deviations(curves: Curves) -> Array:
    """Return each pair's sorted draws of the largest studentised error across groups."""
    assert curves.draws is not None
    (control, treated), n_draws = curves.places, curves.draws.shape[2]
    spread = standard_errors(Curves(curves.knots, curves.means, None, curves.draws))
    inverse = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    errors = curves.draws - curves.means[:, :, None] if curves.is_bootstrap else curves.draws
    largest = np.zeros((*spread.shape[1:], n_draws), dtype=errors.dtype)
    for knot, of_knot in enumerate(largest):
        for group, its_errors in enumerate(errors):
            deviation = np.abs(its_errors[treated] - its_errors[control][knot])
            deviation *= inverse[group, knot, :, None].astype(errors.dtype)
            np.maximum(of_knot, deviation, out=of_knot)
    largest.sort(axis=2)
    return largest


def _share_as_large(largest: Array, z: Array) -> Array:
    """Return max-t's adjusted p-values."""
    p_value, n_draws = np.empty(z.shape), largest.shape[2]
    for i, j in np.ndindex(largest.shape[:2]):
        n_as_large = n_draws - np.searchsorted(largest[i, j].astype(float), z[:, i, j])
        p_value[:, i, j] = n_as_large / n_draws * (1 - _NUDGE)
    return p_value
