"""Censoring by any classifier: a discrete hazard, fitted on person-periods."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from .._learners.roles import Resamples, Role, RoleFit, Start
from .._samples.columns import Column
from .._samples.covariates import Covariates
from .._samples.follow_up import FollowUp
from .._typing import Array
from .retention import Retention

_MOST_PERIODS = 20
_MOST_HAZARD = 0.99


@dataclass(frozen=True, eq=False)
class Periods:
    """Intervals of time that hold about equally many censorings."""

    first: Array  # each one's first and last time of censoring
    last: Array

    @classmethod
    def of(cls, rows: FollowUp) -> Self:
        assert rows.time is not None
        times = last = rows.censoring_times
        if len(times) > _MOST_PERIODS:
            lost = ~rows.known
            cumulative = np.cumsum(
                np.bincount(np.searchsorted(times, rows.time[lost]), rows.x.people[lost])
            )
            wanted = np.arange(1, _MOST_PERIODS + 1) / _MOST_PERIODS * cumulative[-1]
            last = np.unique(times[np.searchsorted(cumulative, wanted)])
        return cls(times[np.append(0, np.searchsorted(times, last[:-1], "right"))], last)

    def exposure(self, rows: FollowUp) -> tuple[Array, Array]:
        """Return each (row, period)'s share at risk, and whether it was censored there."""
        assert rows.time is not None
        time, known = rows.time[:, None], rows.known[:, None]
        own = np.minimum(np.searchsorted(self.last, time), len(self.last) - 1)
        is_censored = ~known & (own == np.arange(len(self.last)))
        exposure = np.where(time > self.last, 1, np.where(time > self.first, 0.5, 0))
        return np.maximum(exposure, is_censored), is_censored

    def covariates(self, x: Covariates, row: Array, period: Array) -> Covariates:
        """Return person-periods: X, and the period as one more categorical column."""
        n_periods, taken = len(self.last), x.take(row)
        levels, shares = tuple(range(n_periods)), np.full(n_periods, 1 / n_periods)
        column = Column("period", pd.CategoricalDtype(levels), levels, shares)
        return taken.beside(replace(taken, columns=(column,), values=(period,)))


@dataclass(frozen=True, eq=False)
class PeriodHazards(Retention):
    periods: Periods
    model: RoleFit
    baseline: Array | float = 1.0  # a factor on each period's predicted hazards

    @classmethod
    def fit(cls, role: Role, rows: FollowUp, resamples: Resamples, start: Start) -> Self:
        periods = Periods.of(rows)
        exposure, is_censored = periods.exposure(rows)
        row, period = np.nonzero(exposure)
        weight = exposure[row, period] * (1 if rows.weight is None else rows.weight[row])
        x, y = periods.covariates(rows.x, row, period), is_censored[row, period].astype(float)
        repeated = replace(resamples, people=resamples.people[:, row])
        fit = cls(periods, role.fit(x, y, weight, repeated, start=start))
        # A Pipeline may drop the period. The learner then gives relative hazards alone.
        n_periods, n_rows = len(periods.last), min(len(rows.x), 20)
        probe = periods.covariates(rows.x, *np.divmod(np.arange(n_rows * n_periods), n_periods))
        if np.ptp(fit.model.model.predict(probe).reshape(n_rows, n_periods), axis=1).any():
            return fit
        return fit.rebased(replace(rows, x=replace(rows.x, people=resamples.people[0])))

    def rebased(self, rows: FollowUp) -> Self:
        hazards, is_censored = self._hazards(rows)
        expected = np.maximum(rows.mass @ hazards, 1e-300)
        return replace(self, baseline=self.baseline * (rows.mass @ is_censored) / expected)

    def _hazards(self, rows: FollowUp) -> tuple[Array, Array]:
        """Return each (row, period)'s hazard times its exposure, and whether it was censored."""
        hazards, is_censored = self.periods.exposure(rows)
        row, period = np.nonzero(hazards)
        if len(row):
            predicted = self.model.predict(self.periods.covariates(rows.x, row, period))[0]
            predicted *= np.broadcast_to(self.baseline, hazards.shape[1])[period]
            hazards[row, period] *= np.minimum(predicted, _MOST_HAZARD)
        return hazards, is_censored

    def chance(self, rows: FollowUp) -> Array:
        hazards, is_censored = self._hazards(rows)
        return np.prod(1 - hazards * ~is_censored, axis=1)[None]

    def excess_losses(self, rows: FollowUp) -> tuple[Array, Array]:
        hazards, is_censored = self._hazards(rows)
        return (is_censored - hazards).sum(axis=1), (hazards * (1 - hazards)).sum(axis=1)

    def censoring_term(self, rows: FollowUp, scores: Array) -> Array:
        hazards, is_censored = self._hazards(rows)
        staying = (hazards * ~is_censored).T * rows.mass
        q = staying @ scores / np.maximum(staying.sum(axis=1, keepdims=True), 1e-300)
        return (is_censored - hazards) @ q
