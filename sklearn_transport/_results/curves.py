"""What every estimator hands over: each arm's mean along its own Γ."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array, Knots

MAX_NUMBERS = 2**29  # 4 GiB
MAX_PAIRS = 5 * 10**7
FEW_UNITS, FEW_EVENTS = 50, 15  # in an arm; with fewer, intervals are corrected


@dataclass(frozen=True)
class ArmSizes:
    """How much each arm of the trial has to go on."""

    people: tuple[float, float]  # Kish's effective number, under survey weights
    units: tuple[float, float]  # clusters, or else people
    rarer: tuple[float, float] | None  # people with the rarer outcome, if it is binary
    is_clustered: bool

    @property
    def is_small(self) -> bool:
        return min(self.units) < FEW_UNITS or min(self.rarer or [FEW_EVENTS]) < FEW_EVENTS


@dataclass(frozen=True, eq=False)
class Curves:
    """θ_0 at the control arm's knots, followed by θ_1 at the treated arm's.

    The bootstrap gives ``draws``, its replicates. Cross-fitting gives ``covariance``,
    and for several groups ``draws`` of the error, in any unit, which max-t needs for
    the correlation between groups. With neither, there are no intervals.
    """

    knots: Knots
    means: Array  # (group, knot)
    covariance: Array | None = None  # (group, knot, knot)
    draws: Array | None = None  # (group, knot, draw)
    small: ArmSizes | None = None  # given if the trial is small

    @property
    def is_bootstrap(self) -> bool:
        return self.covariance is None and self.draws is not None

    @property
    def has_intervals(self) -> bool:
        return self.covariance is not None or self.draws is not None

    @property
    def arms(self) -> tuple[slice, slice]:
        """Where each arm's knots are."""
        return slice(0, len(self.knots[0])), slice(len(self.knots[0]), None)

    def covariance_matrix(self) -> Array:
        """Return the covariance, from the replicates if need be."""
        if self.covariance is not None:
            return self.covariance
        if self.draws is None:
            return np.full((*self.means.shape, self.means.shape[1]), np.nan)
        return np.array([np.cov(draws) for draws in self.draws])

    def positions(self, gammas: tuple[Array, Array]) -> Array:
        """Return where these of the control's and the treated arm's knots are."""
        control, treated = map(np.searchsorted, self.knots, gammas)
        return np.append(control, len(self.knots[0]) + treated)

    def against_zero(self) -> "Curves":
        """Return curves whose differences are these means themselves."""
        covariance, draws = self.covariance, self.draws
        return Curves(
            (np.ones(1), np.concatenate(self.knots)),
            np.pad(self.means, [(0, 0), (1, 0)]),
            None if covariance is None else np.pad(covariance, [(0, 0), (1, 0), (1, 0)]),
            None if draws is None else np.pad(draws, [(0, 0), (1, 0), (0, 0)]),
        )

    def on(self, knots: Knots) -> "Curves":
        """Return the curves at some of their knots."""
        used = self.positions(knots)
        return Curves(
            knots,
            self.means[:, used],
            None if self.covariance is None else self.covariance[:, used[:, None], used],
            None if self.draws is None else self.draws[:, used],
            self.small,
        )

    def at(self, gamma0: float, gamma1: float) -> "Curves":
        """Return the curves at one pair, interpolated in log Γ."""
        mixing = np.zeros((2, self.means.shape[1]))
        for arm, gamma in enumerate((gamma0, gamma1)):
            knots = np.log(self.knots[arm])
            place = np.round(np.interp(np.log(gamma), knots, np.arange(len(knots))), 9)
            mixing[arm, self.arms[arm]] = np.maximum(1 - np.abs(np.arange(len(knots)) - place), 0)
        return self.mixed((np.array([gamma0]), np.array([gamma1])), mixing)

    def mixed(self, knots: Knots, mixing: Array) -> "Curves":
        """Return the curves at other knots, each a weighted sum of the present ones."""
        used = np.flatnonzero(mixing.any(axis=0))
        mixing, covariance, draws = mixing[:, used], self.covariance, self.draws
        return Curves(
            knots,
            self.means[:, used] @ mixing.T,
            None if covariance is None else mixing @ covariance[:, used[:, None], used] @ mixing.T,
            None if draws is None else mixing.astype(draws.dtype) @ draws[:, used],
            self.small,
        )


def refuse_beyond_memory(n_groups: int, knots: Knots, n_draws: int) -> None:
    """Refuse a result that would not fit in memory, before computing it."""
    n0, n1 = map(len, knots)
    numbers = n_groups * (n0 + n1) * (n_draws + n0 + n1)
    if numbers > MAX_NUMBERS or n_groups * n0 * n1 > MAX_PAIRS:
        raise ValueError(
            f"{n_groups:,} groups on a {n0} x {n1} grid with {n_draws:,} replicates need "
            f"too much memory: {numbers * 8 / 2**30:,.1f} GiB and {n_groups * n0 * n1:,} "
            f"table rows, where the limits are {MAX_NUMBERS * 8 // 2**30} GiB and "
            f"{MAX_PAIRS:,}. Use fewer groups at a time, a coarser grid, or a smaller "
            "n_bootstrap."
        )
