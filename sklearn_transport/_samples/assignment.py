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


def read_propensity(propensity: Any, table: Table, kept: Weighting) -> Array | None:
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
    return values


def read_strata(strata: Any, table: Table, kept: Weighting, arm: Array | None) -> Array | None:
    """Return each row's block. Given ``arm``, every block must have both."""
    if strata is None:
        return None
    stratum, labels = kept.labels("strata", strata, table)
    refuse_respellings("strata", labels)
    share = np.ones(1) / 2 if arm is None else np.bincount(stratum, arm) / np.bincount(stratum)
    one_armed = [labels[i] for i in np.flatnonzero((share == 0) | (share == 1))]
    if one_armed:
        raise ValueError(
            f"strata has blocks with one arm only: {listing(one_armed, 5)}. They say nothing of "
            "the effect. Merge each with a block that had the same chance of treatment, or "
            "remove its rows."
        )
    return stratum


def treated_shares(stratum: Array, arm: Array, mass: Array) -> Array:
    """Return the treated share of each row's block."""
    order = np.lexsort((mass, arm))  # so that row order can't change the rounding
    treated, total = (np.bincount(stratum[order], m[order]) for m in (mass * arm, mass))
    return treated[stratum] / total[stratum]
