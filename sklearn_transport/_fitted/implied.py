"""The Γ at which an arm's curve reaches a given mean."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import logit

from .._checks.tilt import reach
from .._samples.source import Source
from .._typing import Array, Knots

_STEPS = np.array([0.07, 0.18, 0.36, 0.62, 1])  # closest near 1, where most answers lie
_FINE = 4001


def search_knots(source: Source) -> Knots:
    """Return gammas out to where the trial can still be tilted, with 1 in the middle."""

    def axis(arms: range) -> Array:
        down, up = -6.0, 6.0
        if not source.is_binary or source.delta is not None:
            far = 3 / (float(np.cov(source.tilted, aweights=source.mass, ddof=0)) or 1.0) ** 0.5
            down, up = (
                min((reach(source, arm, side * min(far, 300)) for arm in arms), key=abs)
                for side in (-1, 1)
            )
        return np.exp(np.concatenate([down * _STEPS[::-1], [0], up * _STEPS]))

    return axis(range(1)), axis(range(len(source.arms) > 1, len(source.arms)))


def implied_gammas(gammas: Array, curves: Array, wanted: Array, is_binary: bool) -> Array:
    """Interpolate where each row of ``curves`` is ``wanted``: 0 or infinity if beyond them."""
    is_there = np.abs(curves - wanted[:, None]).max(axis=1) <= 1e-7 * np.maximum(
        np.abs(wanted), is_binary
    )
    if is_binary:  # where the curves are nearly straight
        curves, wanted = logit(np.clip(curves, 1e-12, 1 - 1e-12)), logit(np.clip(wanted, 0, 1))
    logs, first = np.unique(np.log(gammas), return_index=True)
    fine = np.linspace(logs[0], logs[-1], _FINE)
    smooth = (
        CubicSpline(logs, curves[:, first], axis=1)(fine)
        if len(logs) > 1
        else curves[:, first].repeat(_FINE, 1)
    )
    # A corrected curve can dip. Walking out from Γ = 1 finds the nearest crossing.
    one = np.searchsorted(fine, 0)
    smooth[:, one:] = np.maximum.accumulate(smooth[:, one:], axis=1)
    smooth[:, one::-1] = np.minimum.accumulate(smooth[:, one::-1], axis=1)
    found = np.exp(
        [np.interp(w, row, fine, -np.inf, np.inf) for w, row in zip(wanted, smooth, strict=True)]
    )
    return np.where(is_there, 1, found)  # as for an arm with no events, which no Γ moves
