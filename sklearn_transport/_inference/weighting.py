"""The weight that a held-out row's score gets, for each group of the target."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from .._nuisance.arms import Rows
from .._nuisance.balancing import BalancingWeights, NoOverlap, balance
from .._nuisance.density_ratio import DensityRatio
from .._samples.covariates import Covariates, Uncached
from .._samples.source import Source
from .._samples.target import Target
from .._typing import Array
from .._warnings import warn

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Weigher(Uncached):
    """Solves for weights on a fold's training rows, group by group."""

    source: Source
    target: Target

    @property
    def is_quick(self) -> bool:
        return True

    @cached_property
    def _groups(self) -> list[tuple[Covariates, Array]]:
        mass = self.target.mass
        return [(self.target.v.take(cells), mass[cells]) for cells in self.target.group_cells]

    def weights(
        self, training: Rows, rows: Covariates, knots: tuple[Array, Array], seed: int
    ) -> Iterator[Array]:
        """Yield each group's weights for ``rows``, with the axes (knot or 1, row)."""
        raise NotImplementedError

    def untilted(self, weights: Array, knots: tuple[Array, Array]) -> Array:
        """Return w from what ``weights`` yields."""
        return weights[0]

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

    @property
    def is_quick(self) -> bool:
        return getattr(self.density_ratio, "classifier", None) is None

    def weights(
        self, training: Rows, rows: Covariates, knots: tuple[Array, Array], seed: int
    ) -> Iterator[Array]:
        solve = self.density_ratio._solve
        in_fold, in_whole = _pooled(training.source), _pooled(self.source)
        for group, wanted in enumerate(self._groups):
            attempts = (partial(solve, *ours, *wanted, seed) for ours in (in_fold, in_whole))
            yield self._first_solution(group, *attempts)(rows)


class TiltedBalancer(Weigher):
    """The DR estimator's h: balancing from the base weights t 1(A = a) / π."""

    def weights(
        self, training: Rows, rows: Covariates, knots: tuple[Array, Array], seed: int
    ) -> Iterator[Array]:
        whole = Rows(self.source, training.propensity)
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

    def untilted(self, weights: Array, knots: tuple[Array, Array]) -> Array:
        return weights[np.searchsorted(knots[0], 1.0)]


def _base_weights(rows: Rows, arm: int, gammas: Array) -> tuple[Covariates, Array]:
    source, cells = rows.source, rows.source.arm_cells[arm]
    pool = source.arm_v[arm].pool
    untilted = (rows.inverse_chance(arm)[0] * source.mass / source.mass.sum())[cells]
    return pool.rows, np.array([pool.sum(untilted * rows.tilt(arm, g)[cells]) for g in gammas])


@dataclass(eq=False)
class WeightSpread:
    """Sums of people, w and w², by group: enough for an effective sample size."""

    sums: Array

    @classmethod
    def zero(cls, n_groups: int) -> "WeightSpread":
        return cls(np.zeros((n_groups, 3)))

    def record(self, group: int, weights: Array, people: Array) -> None:
        self.sums[group] = people.sum(), people @ weights, people @ weights**2

    def __add__(self, other: "WeightSpread") -> "WeightSpread":
        return WeightSpread(self.sums + other.sums)

    def warn_if_few_rows(self, target: Target) -> None:
        n_rows, total, squares = self.sums.T
        with np.errstate(over="ignore", invalid="ignore"):
            sizes = np.nan_to_num(total**2 / squares)
        n_low, worst = np.count_nonzero(sizes < n_rows / 10), int(np.argmin(sizes))
        if n_low:
            others = f", and under a tenth in {n_low - 1} more groups" if n_low > 1 else ""
            warn(
                "A few source rows carry most of the weight: the effective sample size is "
                f"{sizes[worst]:.1f} of {n_rows[worst]:,.0f} rows for "
                f"{target.describe_group(worst)}{others}. See diagnose()."
            )
