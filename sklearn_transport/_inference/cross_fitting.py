"""Cross-fitting: the nuisances for each fold, fitted without it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from .._nuisance.arms import ArmFit, Fitter, Key, Rows, residual
from .._nuisance.audit import MeanCheck, mean_checks
from .._nuisance.models import Models
from .._nuisance.propensity import Propensity
from .._nuisance.roles import Draw
from .._parameters import generator
from .._samples.source import Source
from .._typing import Array
from .folds import Fold
from .parallel import Runner


@dataclass(frozen=True, eq=False)
class FoldFit:
    """The fits made without one fold, and what they say of it before any tilt."""

    fold: Fold
    seed: int
    propensity: Propensity
    known: dict[Key, ArmFit]
    untilted: list[tuple[Array, Array]]  # by arm: held-out ρ and residual

    def fitter(self, models: Models, source: Source) -> Fitter:
        training = self.fold.training(source)
        draw = Draw(training.people[None], self.seed)
        return Fitter(models, Rows(training, self.propensity, source), draw)


def cross_fit(
    models: Models,
    source: Source,
    repeats: list[list[Fold]],
    keys: Sequence[Key],
    seed: int,
    runner: Runner,
) -> tuple[list[list[FoldFit]], list[MeanCheck]]:
    """Fit every fold at the given arms and gammas."""
    tasks = [
        (fold, int(generator(seed, "fold", r, k).integers(2**31)))
        for r, folds in enumerate(repeats)
        for k, fold in enumerate(folds)
    ]
    shared = (models, source, keys)
    results = list(runner.map(_fit_fold, shared, tasks, "Cross-fitting", None, models.all_default))
    fits = iter(fit for fit, _ in results)
    checks = [check for _, of_fold in results[: len(repeats[0])] for check in of_fold]
    return [list(islice(fits, len(folds))) for folds in repeats], checks


def _fit_fold(
    shared: tuple[Models, Source, Sequence[Key]], task: tuple[Fold, int]
) -> tuple[FoldFit, list[MeanCheck]]:
    (models, source, keys), (fold, seed) = shared, task
    training = fold.training(source)
    fitter = Fitter.on(models, training, Draw(training.people[None], seed), whole=source)
    known = {key: fitter.fit(*key) for key in keys}
    held_out = Rows(fold.held_out(source), fitter.rows.propensity, source)
    means = [known[arm, 1.0].means(held_out.source, arm) for arm in (0, 1)]
    untilted = [
        (m_v, residual(held_out, arm, 1.0, m_v, m_x, np.ones((1, 1))))
        for arm, (m_v, m_x) in enumerate(means)
    ]
    checks = mean_checks(models, held_out, means)
    return FoldFit(fold, seed, fitter.rows.propensity, known, untilted), checks
