"""One arm's rows, as a model of who is lost sees them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Array
from .covariates import Covariates, Uncached
from .distinct import Summation


@dataclass(frozen=True, eq=False)
class FollowUp(Uncached):
    x: Covariates
    known: Array
    time: Array | None  # up to the horizon, if the outcome is a time to an event
    weight: Array | None  # survey weights

    @property
    def mass(self) -> Array:
        return self.x.people if self.weight is None else self.x.people * self.weight

    @property
    def is_informative(self) -> bool:
        """Whether somebody's outcome is known, and follow-up does not end in a censoring."""
        if self.time is None or not self.known.any():
            return bool(self.known.any())
        return bool(self.known[self.time == self.time.max()].all())

    @cached_property
    def censoring_times(self) -> Array:
        assert self.time is not None
        return np.unique(self.time[~self.known])

    def n_at_risk(self, times: Array) -> Array:
        """Count the ``times`` at which each row could be censored. A tied event comes first."""
        return self._own_n_at_risk if times is self.censoring_times else self._count(times)

    @cached_property
    def by_exit(self) -> Summation:
        """Sums the known rows, and then the censored, by their number of times at risk."""
        n_bins = len(self.censoring_times) + 1
        return Summation(self._own_n_at_risk + n_bins * ~self.known, 2 * n_bins)

    @cached_property
    def _own_n_at_risk(self) -> Array:
        return self._count(self.censoring_times)

    def _count(self, times: Array) -> Array:
        assert self.time is not None
        before, up_to = (np.searchsorted(times, self.time, side) for side in ("left", "right"))  # type: ignore[call-overload]
        return np.where(self.known, before, up_to)
