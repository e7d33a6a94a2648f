"""The nuisances for each fold, fitted without it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from .._checks.learners import (
    MeanSums,
    Predictions,
    check_means,
    check_signal,
    mean_sums,
    predictions,
)
from .._learners.roles import Resamples
from .._method.fitter import ArmFitter, Knot
from .._method.models import Models
from .._method.regressions import ArmFit
from .._method.score import Bracket, bracket
from .._parallel import Runner
from .._parameters import generator
from .._samples.source import Source
from .._typing import Array
from .._weights.dropout import Retained
from .._weights.propensity import Propensity
from .._weights.weighted import WeightedSource
from .folds import Fold


@dataclass(frozen=True, eq=False)
class TrainedFold:
    """The fits made without one fold, and what they say of it before any tilt.

    It keeps no rows, which would multiply the trial's memory by the number of folds.
    """

    fold: Fold
    seed: int
    propensity: Propensity
    retained: Retained
    kept: Mapping[Knot, ArmFit]
    untilted: list[tuple[Array, Bracket]]  # by arm: held-out ρ, and the score over w

    def fitter(self, models: Models, source: Source) -> ArmFitter:
        training = self.fold.training(source)
        rows = WeightedSource(training, self.propensity, source, self.retained)
        return ArmFitter(models, rows, Resamples(training.people[None], self.seed), self.kept)


def train_folds(
    models: Models,
    source: Source,
    repeats: list[list[Fold]],
    knots: Sequence[Knot],
    seed: int,
    runner: Runner,
) -> list[list[TrainedFold]]:
    """Fit every fold at the given arms and gammas."""
    tasks = [
        (fold, int(generator(seed, "fold", r, k).integers(2**31)))
        for r, folds in enumerate(repeats)
        for k, fold in enumerate(folds)
    ]
    retained: Retained = ()
    if models.dropout is not None and models.dropout.role.learner is None:
        # By folds, a small trial's hazards can give a held-out row any weight at all.
        retained = models.dropout.fit(source, Resamples(source.people[None], seed))
    shared = (models, source, knots, retained)
    results = list(runner.map(_train, shared, tasks, "Cross-fitting", None, models.all_default))
    first = results[: len(repeats[0])]
    check_means([sums for _, of_fold, _ in first for sums in of_fold])
    check_signal(source, [each for _, _, of_fold in first for each in of_fold])
    fits = iter(fit for fit, _, _ in results)
    return [list(islice(fits, len(folds))) for folds in repeats]


def _train(
    shared: tuple[Models, Source, Sequence[Knot], Retained], task: tuple[Fold, int]
) -> tuple[TrainedFold, list[MeanSums], list[Predictions]]:
    (models, source, knots, retained), (fold, seed) = shared, task
    training = fold.training(source)
    resamples = Resamples(training.people[None], seed)
    fitter = ArmFitter.on(models, training, resamples, source, retained).keeping(knots)
    held_out = fitter.rows.on(fold.held_out(source))
    means = [fitter.at(arm, 1.0).means(held_out.source, arm) for arm in (0, 1)]
    untilted = [
        (m_v, bracket(held_out.inverse_chance(arm), held_out.source.y, 1.0, m_v, m_x, np.ones(1)))
        for arm, (m_v, m_x) in enumerate(means)
    ]
    trained = TrainedFold(
        fold, seed, fitter.rows.propensity, fitter.rows.retained, fitter.kept, untilted
    )
    predicted = predictions(models, source, np.flatnonzero(fold.people), held_out.source, means)
    return trained, mean_sums(models, held_out, means), predicted
