"""All that a result holds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._grid import Grid
from .._typing import Array
from .curves import Curves
from .sites import SiteEvidence


@dataclass(frozen=True)
class Background:
    """What a reader needs to know beside the estimates. Files of format 1 have none."""

    outcome: str | None  # the columns' names
    treatment: str | None
    event: str | None  # the outcome's label, unless it is 1 or True
    own_means: tuple[float, float]  # in the trial itself
    own_covariance: tuple[float, float, float, float]  # of those two, row by row
    effective_size: float | None  # of the trial, weighted to the whole target; None if it can't be
    n_people: tuple[int, int]  # by arm
    n_lost: tuple[int, int]
    estimand: str | None  # None unless the outcome is a time to an event
    horizon: float | None
    summary_n: float | None  # None unless the target was a summary
    shared: tuple[str, ...]  # the covariates' names
    trial_only: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Record:
    """The curves, and what is needed to label them. It has no row of the trial."""

    curves: Curves
    grid: Grid
    groups: list[Any] | None
    method: str
    arms: tuple[Any, Any]
    is_binary: bool
    n_source: int
    n_target: Array  # by group
    region: Array | None = None  # (group, gamma0, gamma1), over the asked pairs
    background: Background | None = None
    sites: SiteEvidence | None = None
    n_parts: int | None = None  # of the search that gave the region

    def own_curves(self) -> Curves | None:
        """Return the arms' means in the trial itself, if they were recorded."""
        if (known := self.background) is None:
            return None
        means, covariance = np.array([known.own_means]), np.reshape(known.own_covariance, (1, 2, 2))
        return Curves((np.ones(1), np.ones(1)), means, covariance, small=self.curves.small)
