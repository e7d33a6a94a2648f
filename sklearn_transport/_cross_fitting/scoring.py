"""The cross-fitted estimators' curves: held-out scores added to the target's means."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from .._checks.overlap import warn_if_few_rows, weight_sums
from .._method.fitter import ArmFitter
from .._method.models import Models
from .._method.regressions import mean_tilt
from .._method.score import Bracket, bracket
from .._method.tilt import arm_tilt, tilt_slope, tilted_probability
from .._parallel import Runner
from .._parameters import generator
from .._results.curves import Curves
from .._samples.source import Source
from .._samples.target import Target
from .._typing import Array, Knots
from .._weights.weighted import WeightedSource
from .corrections import Corrections, unmatched_terms
from .influence import N_DRAWS, Multipliers, SourceScores, few_cluster_correction, target_factors
from .training import TrainedFold
from .weighting import Weigher


@dataclass(frozen=True, eq=False)
class _ScoringJob:
    models: Models
    source: Source
    target: Target
    knots: Knots
    weigher: Weigher
    unit: float  # of the outcome; it keeps single-precision draws in range


@dataclass(eq=False)
class _FoldSums:
    """Sums over held-out rows, of the scores, a constant and the dropout regressors."""

    scores: Array  # (group, knot)
    gram: Array  # (group, column, column), over independent units
    cross: Array  # (group, regressor, column), over people
    draws: Array | None  # (group, knot, draw)
    outcomes: Array  # (knot, the target's distinct V)
    spread: Array  # (group, `weight_sums`)

    def add(self, other: "_FoldSums") -> None:
        self.scores += other.scores
        self.gram += other.gram
        self.cross += other.cross
        self.outcomes += other.outcomes
        self.spread += other.spread
        if self.draws is not None:
            self.draws += other.draws


def cross_fit_curves(
    models: Models,
    repeats: list[list[TrainedFold]],
    knots: Knots,
    weigher: Weigher,
    runner: Runner,
    quick: bool,
    target_variance: bool,
) -> Curves:
    """Return the estimates with their influence-function covariance."""
    source, target = weigher.source, weigher.target
    job = _ScoringJob(models, source, target, knots, weigher, float(np.ptp(source.y)) or 1.0)
    tasks = [fit for fits in repeats for fit in fits]
    results = runner.map(_score_fold, job, tasks, "Scoring folds", None, quick)
    rng = generator(tasks[0].seed, "multipliers")
    means: list[Array] = []
    covariance: Any = 0.0
    draws: Any = 0.0
    for fits in repeats:
        sums = next(results)
        for other in islice(results, len(fits) - 1):
            sums.add(other)
        one = _one_repeat(job, sums, len(fits), rng, target_variance)
        means.append(one.means)
        covariance += one.covariance_matrix() / len(repeats)
        if one.draws is not None:
            draws += one.draws / np.float32(np.sqrt(len(repeats)))
    next(results, None)  # lets the runner pass on the warnings
    warn_if_few_rows(sums.spread, target)

    estimate = np.mean(means, axis=0)
    between = ((means - estimate) / np.sqrt(len(repeats))).transpose(1, 0, 2)
    covariance += between.transpose(0, 2, 1) @ between
    if target.n_groups > 1 and len(repeats) > 1:
        multipliers = Multipliers(len(repeats), rng)
        draws += np.array([multipliers(factor / job.unit) for factor in between])
    if not (np.isfinite(estimate).all() and np.isfinite(covariance).all()):
        raise ValueError(
            "The scores overflowed: a few held-out rows have enormous weights. Look for "
            "extreme covariate values with diagnose(), or use gammas nearer 1."
        )
    return Curves(knots, estimate, covariance, draws if target.n_groups > 1 else None)


def _one_repeat(
    job: _ScoringJob, sums: _FoldSums, n_folds: int, rng: np.random.Generator, target_variance: bool
) -> Curves:
    source, target, total = job.source, job.target, job.source.mass.sum()
    correction = sums.scores / total
    # Subtracting the mean score, and its fit on the regressors, is a linear map of the columns.
    n_groups, n_knots = correction.shape
    identity = np.broadcast_to(np.eye(n_knots), (n_groups, n_knots, n_knots))
    slopes = np.linalg.pinv(sums.cross[:, :, n_knots + 1 :], 1e-8) @ sums.cross[:, :, :n_knots]
    centring = (
        np.concatenate([identity, -correction[:, :, None], -slopes.transpose(0, 2, 1)], axis=2)
        / total
    )
    covariance = centring @ sums.gram @ centring.transpose(0, 2, 1)
    if source.members is not None:
        covariance *= few_cluster_correction(source.n_units)

    means, draws, spanning = correction.copy(), sums.draws, None
    if draws is not None and target.members is not None and target.cluster_group is None:
        spanning = Multipliers(target.members.shape[0], rng)
    for group, (plug_in, factor) in enumerate(target_factors(target, sums.outcomes / n_folds)):
        means[group] += plug_in
        if target_variance:
            covariance[group] += factor.T @ factor
            if draws is not None:
                draws[group] += (spanning or Multipliers(len(factor), rng))(factor / job.unit)
    return Curves(job.knots, means, covariance, draws)


def _score_fold(job: _ScoringJob, fit: TrainedFold) -> _FoldSums:
    fitter = fit.fitter(job.models, job.source)
    held_out = fitter.rows.on(fit.fold.held_out(job.source))
    scores, outcomes, corrections = _fold_terms(job, fit, fitter, held_out)
    source, regressors, n_groups = held_out.source, corrections.regressors, job.target.n_groups
    arranged = SourceScores.of(source, scores, compress=n_groups > 1 and not held_out.retained)
    n_knots, n_columns = len(scores), len(scores) + 1 + regressors.shape[1]
    sums = _FoldSums(
        np.empty((n_groups, n_knots)),
        np.empty((n_groups, n_columns, n_columns)),
        np.empty((n_groups, regressors.shape[1], n_columns)),
        np.empty((n_groups, n_knots, N_DRAWS), dtype=np.float32) if n_groups > 1 else None,
        outcomes,
        np.empty((n_groups, 3)),
    )
    if sums.draws is not None:
        multipliers = Multipliers(arranged.n_units, generator(fit.seed, "source multipliers"))
    pool, scale, each = source.v.pool, job.unit * job.source.mass.sum(), arranged.pieces[:, -1:]
    for group, weights in enumerate(job.weigher.weights(fitter.rows, source, job.knots, fit.seed)):
        with np.errstate(over="ignore", invalid="ignore"):  # reported once, by the caller
            sums.scores[group], pieces = arranged.weighted(weights)
            if (added := corrections.added(weights)) is not None:
                pieces[:, :-1] += added * each
            if regressors.shape[1]:
                pieces = np.hstack([pieces, regressors * each])
                sums.cross[group] = (regressors * source.mass[:, None] / each).T @ pieces
            factor = arranged.factor(pieces)
            sums.gram[group] = factor.T @ factor
            w = weights[0 if len(weights) == 1 else np.searchsorted(job.knots[0], 1.0)]
            sums.spread[group] = weight_sums(w, pool.rows.people)
            if sums.draws is not None:
                sums.draws[group] = multipliers(factor[:, :n_knots] / scale)
    return sums


def _fold_terms(
    job: _ScoringJob, fit: TrainedFold, fitter: ArmFitter, held_out: WeightedSource
) -> tuple[Array, Array, Corrections]:
    """Return the (knot, cell) scores over w (or h), m(V) in the target, and their corrections."""
    n_knots = sum(map(len, job.knots))
    scores = np.empty((n_knots, len(held_out.source.y)))
    outcomes = np.empty((n_knots, len(job.target.v.pool.rows)))
    weighted = None if job.source.time is None else np.empty_like(scores)
    terms = (t for arm in (0, 1) for t in _arm_terms(job, fit, fitter, held_out, arm))
    for knot, (factor, inner, outcome) in enumerate(terms):
        scores[knot], outcomes[knot] = (factor * inner.total)[0], outcome[0]
        if weighted is not None:
            weighted[knot] = (factor * inner.weighted)[0]
    unmatched = unmatched_terms(job.source, np.flatnonzero(fit.fold.people), job.target, outcomes)
    is_augmented = job.models.on_x is not None
    return (
        scores,
        outcomes,
        Corrections(held_out, weighted, len(job.knots[0]), is_augmented, unmatched),
    )


def _arm_terms(
    job: _ScoringJob, fit: TrainedFold, fitter: ArmFitter, held_out: WeightedSource, arm: int
) -> Iterator[tuple[Array | float, Bracket, Array]]:
    """Yield, at each Γ, the held-out score over w as a factor and a bracket, and the target's m."""
    source, rows = held_out.source, job.target.v.pool.rows
    rho, untilted = fit.untilted[arm]
    target_rho = fitter.at(arm, 1.0).m_v.predict(rows)
    for gamma in job.knots[arm]:
        if gamma == 1:
            yield 1.0, untilted, target_rho
        elif job.models.closed_form:
            yield tilt_slope(rho, gamma), untilted, tilted_probability(target_rho, gamma)
        else:
            tilted, t = fitter.at(arm, gamma), arm_tilt(held_out, arm, gamma)
            means, d_x = tilted.means(source, arm), mean_tilt(tilted.d_x, source.x)
            inner = bracket(held_out.inverse_chance(arm), source.y, t, *means, d_x)
            yield 1 / mean_tilt(tilted.d_v, source.v), inner, tilted.m_v.predict(rows)
