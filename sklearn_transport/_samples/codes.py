"""Numbers such as 999 or -9, which often stand for a missing value."""

import re

import numpy as np

from .._typing import Array

_CODE = re.compile(r"-?(9+[6789]?|77+|88+|66+6|9+\.9+)|-[1278]")


def missing_codes(values: Array, people: Array) -> list[str]:
    """Describe the extreme values that look like codes, and lie far from all the others."""
    if values.dtype.kind == "b" or not np.isfinite(values).any():
        return []
    if not any(_CODE.fullmatch(f"{end:.12g}") for end in (np.nanmin(values), np.nanmax(values))):
        return []
    distinct = np.unique(values[np.isfinite(values)]).astype(float)
    codes: list[float] = []
    for n_low, n_high in np.ndindex(4, 4):
        low, rest, high = np.split(distinct, [n_low, max(len(distinct) - n_high, 0)])
        ends = [*low, *high]
        if len(rest) < 2 or len(ends) <= len(codes):
            continue
        span = rest[-1] - rest[0]
        # Below a column that is never negative, a smaller gap is enough.
        below = span if rest[0] < 0 else max(span / 4, 1) if rest[0] > 0 else min(span, 5)
        is_far = (high - rest[-1] > span).all() and (rest[0] - low > below).all()
        if is_far and (low < 0).all() and all(_CODE.fullmatch(f"{end:.12g}") for end in ends):
            codes = ends
    return [f"{code:.12g} in {people[values == code].sum():,.0f} rows" for code in codes]
