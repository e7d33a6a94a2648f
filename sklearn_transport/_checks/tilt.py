"""Whether a tilt leaves enough rows with weight."""

import numpy as np

from .._method.tilt import tilt_weights
from .._samples.source import Source
from .._typing import Knots
from .._warnings import warn
from .._weights.weighted import effective_size


def _size(source: Source, arm: int, gamma: float) -> tuple[float, float]:
    """Return an arm's effective sample size under the tilt, and its number of people."""
    cells = source.arm_cells[arm]
    people = source.observed[cells]
    return float(effective_size(tilt_weights(source.tilted[cells], gamma), people)), people.sum()


def _leading_share(source: Source, arm: int, gamma: float) -> float:
    """Return the share of the tilted mean's variance that the most tilted person has."""
    cells = source.arm_cells[arm]
    t, people, y = (
        tilt_weights(source.tilted[cells], gamma),
        source.observed[cells],
        source.y[cells],
    )
    t = t * (people > 0) / max(np.average(t, weights=people), 1e-300)
    squares = (t * (y - np.average(y, weights=people * t + 1e-300)) / (np.ptp(y) or 1)) ** 2
    return float(squares[t > 3].max(initial=0) / max(people @ squares, 1e-300))


def _severity(source: Source, arm: int, gamma: float) -> int:
    """Return 2 for too few rows, 1 for few, and else 0. A tiny arm is not the tilt's doing."""
    size, n_rows = _size(source, arm, gamma)
    if size < min(10, n_rows / 2):
        return 2
    return int(size < n_rows / 10 or _leading_share(source, arm, gamma) > 2 / 3)


def reach(source: Source, arm: int, log_gamma: float, severity: int = 2) -> float:
    """Return how far towards ``log_gamma`` the tilt can go before it is that severe."""
    near, far = 0.0, log_gamma
    if _severity(source, arm, np.exp(far)) < severity:
        return far
    while abs(far - near) > 1e-3 * abs(far) > 1e-300:
        middle = (near + far) / 2
        is_fine = _severity(source, arm, np.exp(middle)) < severity
        near, far = (middle, far) if is_fine else (near, middle)
    return near


def check_tilt(source: Source, knots: Knots) -> None:
    """Check that the tilt leaves enough rows with weight, out to each axis's ends."""
    if source.is_binary and source.delta is None:
        return
    knots, arms = source.along(knots), range(len(source.arms))
    ends = [(arm, g) for arm in arms for g in {min(knots[arm]), max(knots[arm])} - {1}]
    sizes = {end: _size(source, *end) for end in ends}
    severity = max((_severity(source, *end) for end in ends), default=0)
    if not severity:
        return
    worst = [end for end in ends if _severity(source, *end) == severity]
    arm, gamma = min(worst, key=lambda end: sizes[end][0] / sizes[end][1])
    widest = max(abs(np.log(g)) for _, g in ends)
    limit = min(abs(reach(source, a, side * widest, severity)) for a in arms for side in (1, -1))
    excess = max(np.expm1(limit), 1e-15)
    digits = max(1 - int(np.floor(np.log10(excess))), 0)
    share = _leading_share(source, arm, gamma)
    leading = f", and one row has {share:.0%} of its mean's variance" * (share > 2 / 3)
    finding = (
        f"A few rows carry most of the tilt's weight: at gamma{int(arm > 0 or len(arms) == 1)}="
        f"{gamma:.4g} the effective "
        f"sample size of arm {source.arms[arm]!r} is {sizes[arm, gamma][0]:.1f} of "
        f"{sizes[arm, gamma][1]:,.0f} rows{leading}. The largest gamma that works both ways is "
        f"{1 + np.floor(excess * 10**digits) / 10**digits:.{digits}f}."
    )
    if source.delta is None:
        finding += (
            " Gamma applies per unit of the outcome: use tilt='standardized' for units of one "
            "standard deviation."
        )
    if severity == 2:
        raise ValueError(finding)
    warn(finding)
