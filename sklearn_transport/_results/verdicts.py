"""Whether a conclusion survives a region of (Γ0, Γ1), and where it tips."""

from collections.abc import Callable

import numpy as np

from .._typing import Array
from .._warnings import warn
from .curves import Curves
from .intervals import Effects

VERDICTS = {
    "insensitive": "the conclusion does not change",
    "loses_significance": "the effect can lose its significance",
    "reverses": "the effect can be significant with the opposite sign",
    "sensitive_positive": "the effect can be significantly positive",
    "sensitive_negative": "the effect can be significantly negative",
    "sensitive_either": "the effect can be significant in either direction",
    "undetermined": "there is no pair but (1, 1) to judge by",
}


def verdict_of(baseline: int, signs: Array) -> str:
    """Compare the decision at (1, 1) with those at the region's other pairs."""
    if not len(signs):
        return "undetermined"
    if (signs == baseline).all():
        return "insensitive"
    if baseline:
        return "loses_significance" if (signs == 0).any() else "reverses"
    if (signs > 0).any() and (signs < 0).any():
        return "sensitive_either"
    return "sensitive_positive" if (signs > 0).any() else "sensitive_negative"


def tipping_points(curves: Curves, effects_of: Callable[[Curves], Effects]) -> tuple[Array, Array]:
    """Return each group's Λ, and whether it tips at (1/Λ, Λ), 1, or (Λ, 1/Λ), -1."""
    baseline = effects_of(curves.at(1.0, 1.0)).sign[:, 0, 0]
    steps = {side: _steps(curves, side) for side in (1, -1)}
    found = np.array([_first_change(curves, effects_of, s, steps[s], baseline) for s in steps])
    log_limit = found.min(axis=0)
    # A positive effect can only fall to the null at one corner; no effect has two.
    reach = {side: values[-1] for side, values in steps.items()}
    searched = np.choose(baseline + 1, [reach[1], min(reach.values()), reach[-1]])
    if (searched == 0).any() or ((log_limit > searched) & np.isfinite(log_limit)).any():
        warn(
            "The grid does not reach both corners (1/L, L) and (L, 1/L), so a tipping "
            "point is NaN or may be overstated. Give transport the same gamma_grid() as "
            "gamma0 and gamma1."
        )
    limit = np.where(np.isfinite(log_limit), np.exp(log_limit), np.nan)
    return limit, np.where(found[0] <= found[1], 1, -1)


def _steps(curves: Curves, side: int) -> Array:
    """Return log Λ at each knot on the way to one corner, as far as both axes go."""
    along = [-side * np.log(curves.knots[0]), side * np.log(curves.knots[1])]
    steps = np.unique(np.round(np.concatenate(along), 12))
    return steps[(steps >= 0) & (steps <= min(map(np.max, along)) + 1e-11)]


def _first_change(
    curves: Curves,
    effects_of: Callable[[Curves], Effects],
    side: int,
    steps: Array,
    baseline: Array,
) -> Array:
    """Return log Λ where an end of the interval first crosses the null, or infinity."""
    found, previous = np.full(len(baseline), np.inf), None
    for number, step in enumerate(steps):
        here = effects_of(curves.at(np.exp(-side * step), np.exp(side * step)))
        ends = np.array([here.low[:, 0, 0], here.high[:, 0, 0]])
        changed = np.flatnonzero((here.sign[:, 0, 0] != baseline) & np.isinf(found))
        if previous is not None and len(changed):
            # The end that crosses is the low one if either decision is "positive" first.
            deciding = np.where(baseline == 0, here.sign[:, 0, 0], baseline)[changed]
            end = (deciding < 0).astype(int)
            before, after = previous[end, changed], ends[end, changed]
            found[changed] = step - (step - steps[number - 1]) * after / (after - before)
        if np.isfinite(found).all():
            break
        previous = ends
    return found
