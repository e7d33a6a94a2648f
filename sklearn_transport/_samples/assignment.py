"""Reading how treatment was assigned: a known propensity, or blocks."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._parameters import listing
from .._typing import Array
from .spelling import refuse_respellings
from .tables import Table
from .vectors import Weighting, read_numbers, read_vector, subset


def read_chance(propensity: Any, table: Table, kept: Weighting, arm: Array) -> Array | None:
    """Return each row's chance of the arm that it got."""
    if propensity is None:
        return None
    if isinstance(propensity, Real) or getattr(propensity, "shape", None) == ():
        series = pd.Series(np.full(len(kept.people), float(propensity)))
    else:
        series = subset(read_vector("propensity", propensity, table), kept.rows)
    values = read_numbers("propensity", series)
    outside = values[(values <= 0) | (values >= 1)]
    if len(outside):
        raise ValueError(
            f"propensity must lie strictly between 0 and 1, but is {outside[0]:g} or the "
            f"like in {len(outside):,} rows. Rows that could only get one arm say "
            "nothing about the effect: remove them."
        )
    return np.where(arm, values, 1 - values)


def read_strata(strata: Any, table: Table, kept: Weighting, arm: Array | None) -> Array | None:
    """Return each row's block. Given ``arm``, every block must have both."""
    if strata is None:
        return None
    stratum, labels = kept.labels("strata", strata, table)
    refuse_respellings("strata", labels)
    lacking: Any = [] if arm is None else np.flatnonzero(~has_every_arm(stratum, arm))
    one_armed = [labels[i] for i in lacking]
    if one_armed:
        raise ValueError(
            f"strata has blocks with one arm only: {listing(one_armed, 5)}. They say nothing of "
            "the effect. Merge each with a block that had the same chance of treatment, or "
            "remove its rows."
        )
    return stratum


def has_every_arm(block: Array, arm: Array) -> Array:
    present = np.zeros((block.max() + 1, int(arm.max()) + 1), dtype=bool)
    present[block, arm] = True
    return np.asarray(present.all(axis=1))


def arm_shares(stratum: Array, arm: Array, mass: Array) -> Array:
    """Return the share of each row's block that is in its arm."""
    order = np.lexsort((mass, arm))  # so that row order can't change the rounding
    entry = stratum * (int(arm.max()) + 1) + arm
    own, total = (np.bincount(key[order], mass[order])[key] for key in (entry, stratum))
    return own / total
