"""Each site's own means, adjusted for covariates, beside those transported to it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._results.implied import implied_gammas
from .._results.sites import SiteEvidence
from .._samples.trial import Trial
from .._typing import Array
from .._weights.dropout import row_weights
from .._weights.retention import Retention
from .leave_out import LeftOut, SiteJob


class _Mean(NamedTuple):
    """A weighted mean, its robust variance, and the effective number of units behind it."""

    value: float
    variance: float
    n_units: float
    kurtosis: float  # of the units' residuals

    @classmethod
    def of(
        cls,
        values: Array,
        weight: Array,
        trial: Trial,
        rows: Array,
        retention: Retention | None = None,
    ) -> "_Mean":
        """``weight`` is each person's, and need not be normalised."""
        people = trial.x.people[rows]
        weight = weight / (people @ weight)
        value = (people * weight) @ values
        terms = np.array([weight * (values - value), weight])
        if retention is not None:
            follow_up = trial.follow_up(rows)
            each = follow_up.mass / people
            terms[0] += each * retention.censoring_term(follow_up, (terms[0] / each)[:, None])[:, 0]
        if trial.cluster is None:
            units, counts = terms, people
        else:
            _, cluster = np.unique(trial.cluster[rows], return_inverse=True)
            units = np.array([np.bincount(cluster, people * term) for term in terms])
            counts = np.ones(units.shape[1])
        variance, squares = units**2 @ counts
        kurtosis = (units[0] / (np.sqrt(variance) or 1)) ** 4 @ counts / squares
        return cls(value, variance, 1 / squares, kurtosis)


def _shrunk(means: list[_Mean], overall: float) -> tuple[Array, Array]:
    """Return the sites' variances, shrunk towards those of the pooled residuals, and those."""
    _, robust, n, kurtosis = np.array(means).T
    degrees = np.maximum(n - 1, 1e-9)
    own = np.where(n > 1.001, robust * n**2 / degrees, 0)  # the residual variance of one unit
    # The trial's own variance counts as one unit, so that sites of one still have some.
    pooled = (degrees @ own + overall) / (degrees.sum() + 1)
    if not pooled:
        return 0 * n, 0 * n
    fourth = np.average(kurtosis * (own / pooled) ** 2, weights=degrees)
    noise = max(fourth - 1, 1e-3) / degrees
    between = max(np.average((own / pooled - 1) ** 2 - noise, weights=degrees), 0)
    return (pooled + between / (between + noise) * (own - pooled)) / n, pooled / n


def site_evidence(
    job: SiteJob, left_out: list[LeftOut], heterogeneity_scale: float
) -> SiteEvidence:
    """Return the evidence on every arm."""
    trial, source, weighted = job.study.trial, job.whole.source, job.whole.weighted_source()
    n_arms = len(source.arms)
    own, variance, typical, size = np.full((4, len(left_out), n_arms), np.nan)
    trial = replace(trial, x=replace(trial.x, columns=source.x.columns))
    mass, squares, arm_mass = trial.mass, np.empty(n_arms), np.empty(n_arms)
    each, assigned = mass / trial.x.people, replace(weighted, retained=())
    retained = row_weights(trial, weighted.retained)
    for arm in range(n_arms):
        rows, weight = (
            np.flatnonzero(trial.arm == arm),
            assigned.inverse_chance(arm)[0, job.cell] * each,
        )
        squares[arm] = np.cov(trial.y[rows], aweights=(mass * retained)[rows], ddof=0)
        arm_mass[arm] = mass[rows].sum()
        whole = _Mean.of(trial.y[rows], (each * retained)[rows], trial, rows)
        per_unit = squares[arm] if trial.cluster is None else whole.variance * whole.n_units
        means = {}
        for k, site in enumerate(left_out):
            inside = trial.arm[site.rows] == arm
            m, rows, retention = site.outcomes[arm], site.rows[inside], None
            if not len(rows) or (weighted.retained and not trial.follow_up(rows).is_informative):
                continue
            its_weight = weight[rows]
            if weighted.retained:  # sites open at different times, so each has its own censoring
                retention = weighted.retained[arm].rebased(trial.follow_up(rows))
                its_weight = its_weight * retention.inverse(trial.follow_up(rows))[0]
            means[k] = _Mean.of(trial.y[rows] - m[inside], its_weight, trial, rows, retention)
            own[k, arm] = np.average(m, weights=mass[site.rows]) + means[k].value
            n = means[k].n_units
            size[k, arm] = (
                min(n * squares[arm] / per_unit, trial.x.people[rows].sum()) if per_unit else n
            )
        if means:
            variance[list(means), arm], typical[list(means), arm] = _shrunk(
                list(means.values()), per_unit
            )
    curves, gamma = np.array([site.curve for site in left_out]), np.full_like(own, np.nan)
    for arm, of_arm in enumerate(np.split(curves, n_arms, axis=1)):
        known = ~np.isnan(own[:, arm])
        if known.any():
            gamma[known, arm] = implied_gammas(
                source.along(job.knots)[arm], of_arm[known], own[known, arm], source.is_binary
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
        typical,
    )
