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
from .._method.score import bracket
from .._method.tilt import arm_tilt, tilt_slope, tilted_probability
from .._parallel import Runner
from .._parameters import generator
from .._results.curves import Curves
from .._samples.source import Source
from .._samples.target import Target
from .._typing import Array, Knots
from .._weights.weighted import WeightedSource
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
    """Sums over held-out rows. The last row and column of ``gram`` are the constant's."""

    scores: Array  # (group, knot)
    gram: Array  # (group, knot + 1, knot + 1)
    draws: Array | None  # (group, knot, draw)
    outcomes: Array  # (knot, the target's distinct V)
    spread: Array  # (group, `weight_sums`)

    def add(self, other: "_FoldSums") -> None:
        self.scores += other.scores
        self.gram += other.gram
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
    # Subtracting the mean score is a linear map of the scores and the constant.
    identity = np.broadcast_to(np.eye(correction.shape[1]), sums.gram[:, :-1, :-1].shape)
    centring = np.concatenate([identity, -correction[:, :, None]], axis=2) / total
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
    n_knots, n_groups = sum(map(len, job.knots)), job.target.n_groups
    scores = np.empty((n_knots, len(held_out.source.y)))
    outcomes = np.empty((n_knots, len(job.target.v.pool.rows)))
    terms = (t for arm in (0, 1) for t in _arm_terms(job, fit, fitter, held_out, arm))
    for knot, (score, outcome) in enumerate(terms):
        scores[knot], outcomes[knot] = score[0], outcome[0]

    arranged = SourceScores.of(held_out.source, scores, n_groups)
    sums = _FoldSums(
        np.empty((n_groups, n_knots)),
        np.empty((n_groups, n_knots + 1, n_knots + 1)),
        np.empty((n_groups, n_knots, N_DRAWS), dtype=np.float32) if n_groups > 1 else None,
        outcomes,
        np.empty((n_groups, 3)),
    )
    if sums.draws is not None:
        multipliers = Multipliers(arranged.n_units, generator(fit.seed, "source multipliers"))
    rows, scale = held_out.source.v.pool.rows, job.unit * job.source.mass.sum()
    by_group = job.weigher.weights(fitter.rows, held_out.source, job.knots, fit.seed)
    for group, weights in enumerate(by_group):
        with np.errstate(over="ignore", invalid="ignore"):  # reported once, by the caller
            sums.scores[group], factor = arranged.weighted(weights)
            sums.gram[group] = factor.T @ factor
            w = weights[0 if len(weights) == 1 else np.searchsorted(job.knots[0], 1.0)]
            sums.spread[group] = weight_sums(w, rows.people)
            if sums.draws is not None:
                sums.draws[group] = multipliers(factor[:, :-1] / scale)
    return sums


def _arm_terms(
    job: _ScoringJob, fit: TrainedFold, fitter: ArmFitter, held_out: WeightedSource, arm: int
) -> Iterator[tuple[Array, Array]]:
    """Yield, at each Γ, the held-out scores over w (or h), and m(V) in the target."""
    source, rows = held_out.source, job.target.v.pool.rows
    rho, untilted = fit.untilted[arm]
    target_rho = fitter.at(arm, 1.0).m_v.predict(rows)
    for gamma in job.knots[arm]:
        if gamma == 1:
            yield untilted, target_rho
        elif job.models.closed_form:
            yield tilt_slope(rho, gamma) * untilted, tilted_probability(target_rho, gamma)
        else:
            tilted, t = fitter.at(arm, gamma), arm_tilt(held_out, arm, gamma)
            means, d_x = tilted.means(source, arm), mean_tilt(tilted.d_x, source.x)
            score = bracket(held_out.inverse_chance(arm), source.y, t, *means, d_x)
            yield score / mean_tilt(tilted.d_v, source.v), tilted.m_v.predict(rows)
