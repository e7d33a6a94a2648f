"""Numbers as people write them."""

import math
from collections.abc import Iterable


def decimals_for(values: Iterable[float], digits: int = 3) -> int:
    """Return the decimals that give the largest of some values that many digits."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0)
    return digits - 1 - math.floor(math.log10(float(f"{largest:.{digits}g}"))) if largest else 0


def decimals_for_gammas(gammas: Iterable[float], digits: int = 1) -> int:
    """Return the decimals, two at least, that show how far some gammas lie from 1."""
    return max(2, decimals_for((gamma - 1 for gamma in gammas), digits))


def number(value: float, decimals: int | None = None) -> str:
    """Write 6,020 and 0.00123, with an exponent only for what is absurdly large or small."""
    if not math.isfinite(value):
        return "n/a" if math.isnan(value) else str(value)
    decimals = decimals_for([value]) if decimals is None else decimals
    if not -12 < decimals < 10:
        return f"{value:.3g}"
    return f"{round(value, decimals) + 0.0:,.{max(decimals, 0)}f}"


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else number(value, 3)
