"""The weight that a held-out row's score gets, for each group of the target."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from .._method.tilt import arm_tilt
from .._samples.covariates import Covariates, Uncached
from .._samples.source import Source
from .._samples.target import Target
from .._typing import Array, Knots
from .._weights.balancing import BalancingWeights, NoOverlap, balance
from .._weights.density_ratio import DensityRatio
from .._weights.weighted import WeightedSource

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Weigher(Uncached):
    """Solves for weights on a fold's training rows, group by group."""

    source: Source
    target: Target

    @cached_property
    def _groups(self) -> list[tuple[Covariates, Array]]:
        mass = self.target.mass
        return [(self.target.v.take(cells), mass[cells]) for cells in self.target.group_cells]

    def weights(
        self, training: WeightedSource, rows: Covariates, knots: Knots, seed: int
    ) -> Iterator[Array]:
        """Yield each group's weights for ``rows``, with the axes (knot or 1, row)."""
        raise NotImplementedError

    def _first_solution(self, group: int, *attempts: Callable[[], T]) -> T:
        """Try a fold's rows, then the whole source's.

        A small group at the edge of the source can be out of one fold's reach only.
        """
        for attempt in attempts:
            try:
                return attempt()
            except NoOverlap as error:
                failure = error
        raise ValueError(failure.message(self.target.describe_group(group)))


def _pooled(source: Source) -> tuple[Covariates, Array]:
    return source.v.pool.rows, source.v.pool.sum(source.mass)


@dataclass(frozen=True, eq=False)
class RatioWeigher(Weigher):
    """The EIF estimator's w, which is the same for both arms and every Γ."""

    density_ratio: DensityRatio

    def weights(
        self, training: WeightedSource, rows: Covariates, knots: Knots, seed: int
    ) -> Iterator[Array]:
        solve = self.density_ratio._solve
        in_fold, in_whole = _pooled(training.source), _pooled(self.source)
        for group, wanted in enumerate(self._groups):
            attempts = (partial(solve, *ours, *wanted, seed) for ours in (in_fold, in_whole))
            yield self._first_solution(group, *attempts)(rows)


class TiltedBalancer(Weigher):
    """The DR estimator's h: balancing from the base weights t 1(A = a) / π."""

    def weights(
        self, training: WeightedSource, rows: Covariates, knots: Knots, seed: int
    ) -> Iterator[Array]:
        whole = training.on(self.source)
        in_fold = [_base_weights(training, arm, knots[arm]) for arm in (0, 1)]

        def balance_whole(arm: int, target: Covariates, mass: Array) -> BalancingWeights:
            return balance(*_base_weights(whole, arm, knots[arm]), target, mass)

        for group, wanted in enumerate(self._groups):
            solved = [
                self._first_solution(
                    group,
                    partial(balance, *in_fold[arm], *wanted),
                    partial(balance_whole, arm, *wanted),
                )
                for arm in (0, 1)
            ]
            yield np.concatenate([weights(rows) for weights in solved])


def _base_weights(rows: WeightedSource, arm: int, gammas: Array) -> tuple[Covariates, Array]:
    source, cells = rows.source, rows.source.arm_cells[arm]
    pool = source.arm_v[arm].pool
    untilted = (rows.inverse_chance(arm)[0] * source.mass / source.mass.sum())[cells]
    return pool.rows, np.array([pool.sum(untilted * arm_tilt(rows, arm, g)[cells]) for g in gammas])
