"""Each site's own means, adjusted for covariates, beside those transported to it."""

from typing import NamedTuple

import numpy as np

from .._fitted.implied import implied_gammas
from .._results.sites import SiteEvidence
from .._samples.trial import Trial
from .._typing import Array
from .leave_out import LeftOut, SiteJob


class _Mean(NamedTuple):
    """A weighted mean, its robust variance, and the effective number of units behind it."""

    value: float
    variance: float
    n_units: float

    @classmethod
    def of(cls, values: Array, weight: Array, trial: Trial, rows: Array) -> "_Mean":
        """``weight`` is each person's, and need not be normalised."""
        people = trial.x.people[rows]
        weight = weight / (people @ weight)
        value = (people * weight) @ values
        terms = np.array([weight * (values - value), weight])
        if trial.cluster is None:
            variance, squares = terms**2 @ people
        else:
            _, cluster = np.unique(trial.cluster[rows], return_inverse=True)
            variance, squares = ((np.bincount(cluster, people * term) ** 2).sum() for term in terms)
        return cls(value, variance, 1 / squares)


def site_evidence(
    job: SiteJob, left_out: list[LeftOut], heterogeneity_scale: float
) -> SiteEvidence:
    trial, source, weighted = job.study.trial, job.whole.source, job.whole.weighted_source()
    own, variance, size = np.full((3, len(left_out), 2), np.nan)
    mass, squares, arm_mass = trial.mass / trial.mass.mean(), np.empty(2), np.empty(2)
    for arm in (0, 1):
        weight = weighted.inverse_chance(arm)[0, job.cell] * mass / trial.x.people
        rows = np.flatnonzero(weight)
        squares[arm] = np.cov(trial.y[rows], aweights=mass[rows], ddof=0)
        arm_mass[arm] = mass[rows].sum()
        # Two units' worth of the trial's variance keep a tiny site from seeming exact.
        whole = _Mean.of(trial.y[rows], mass[rows] / trial.x.people[rows], trial, rows)
        per_unit = squares[arm] if trial.cluster is None else whole.variance * whole.n_units
        for k, site in enumerate(left_out):
            inside = weight[site.rows] > 0
            if inside.any():
                m, rows = site.outcomes[arm], site.rows[inside]
                e, robust, n = _Mean.of(trial.y[rows] - m[inside], weight[rows], trial, rows)
                own[k, arm] = np.average(m, weights=mass[site.rows]) + e
                variance[k, arm] = (n**2 * robust + 2 * per_unit) / ((n + 1) * n)
                most = trial.x.people[rows].sum()
                size[k, arm] = min(n * squares[arm] / per_unit, most) if per_unit else n

    curves, gamma = np.array([site.curve for site in left_out]), np.full_like(own, np.nan)
    for arm, of_arm in enumerate(np.split(curves, [len(job.knots[0])], axis=1)):
        known = ~np.isnan(own[:, arm])
        if known.any():
            gamma[known, arm] = implied_gammas(
                job.knots[arm], of_arm[known], own[known, arm], source.is_binary
            )
    return SiteEvidence(
        job.labels,
        np.bincount(job.site, trial.x.people).astype(np.int64),
        np.bincount(job.site, mass) / mass.sum(),
        own,
        curves[:, job.untilted],
        variance,
        size,
        gamma,
        float(np.sqrt(np.average(squares, weights=arm_mass))),
        source.is_binary,
        float(heterogeneity_scale),
    )
