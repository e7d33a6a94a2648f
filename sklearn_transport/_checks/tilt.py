"""Whether a tilt leaves enough rows with weight."""

from .._method.tilt import tilt_weights
from .._samples.source import Source
from .._typing import Knots
from .._warnings import warn
from .._weights.weighted import effective_size


def check_tilt(source: Source, knots: Knots) -> None:
    """Check that the tilt leaves enough rows with weight, out to each axis's ends."""
    if source.is_binary and source.delta is None:
        return
    findings = []
    for arm, cells in enumerate(source.arm_cells):
        people = source.people[cells]
        for gamma in (min(knots[arm]), max(knots[arm])):
            size = float(effective_size(tilt_weights(source.tilted[cells], gamma), people))
            findings.append((size / people.sum(), size, people.sum(), arm, gamma))
    for share, size, n_rows, arm, gamma in sorted(findings):
        finding = (
            f"A few rows carry most of the tilt's weight: at gamma{arm}={gamma:.4g} the "
            f"effective sample size of arm {source.arms[arm]!r} is {size:.1f} of "
            f"{n_rows:,.0f} rows. Gamma applies per unit of the outcome: use "
            "tilt='standardized' for units of one standard deviation, or gammas nearer 1."
        )
        if size < 10 and share < 0.5:  # a tiny arm is not the tilt's doing
            raise ValueError(finding)
        if share < 0.1:
            warn(finding)
