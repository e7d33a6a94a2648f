"""A random-effects meta-analysis of the sites' errors, integrated over τ on a grid."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr

from .._typing import Array

_N_POINTS = 800


@dataclass(frozen=True, eq=False)
class Posterior:
    """At each τ: its posterior probability, and the mean and variance of a new site's error."""

    tau: Array
    probability: Array
    mean: Array
    variance: Array

    @classmethod
    def of(
        cls, errors: Array, variances: Array, damping: float, typical: Array | None = None
    ) -> Self:
        """Pool under Jeffreys' prior for τ, damped by a half-normal of scale ``damping``.

        The mean error is weighted by the ``typical`` variances, which no site's own outcomes move.
        """
        unit = max(np.sqrt(variances.max()), np.ptp(errors)) or 1.0
        r, s2 = errors / unit, np.maximum(variances / unit**2, 1e-16)
        lowest = 1e-3 * min(np.sqrt(s2.min()), damping / unit)
        tau = np.geomspace(max(lowest, 1e-12), 1e3, _N_POINTS)
        w = 1 / (s2 + tau[:, None] ** 2)
        total = w.sum(axis=1)
        mean = w @ r / total
        log_prior = np.log(((tau[:, None] * w) ** 2).sum(axis=1)) / 2
        log_prior -= (tau * unit / max(damping, 1e-12 * unit)) ** 2 / 2
        misfit = (w * (r - mean[:, None]) ** 2).sum(axis=1)
        log_likelihood = (np.log(w).sum(axis=1) - np.log(total) - misfit) / 2
        log_mass = log_prior + log_likelihood + np.log(tau)  # the grid is even in log τ
        mass = np.exp(log_mass - log_mass.max())
        kept = mass > 1e-14
        v = w if typical is None else 1 / (np.maximum(typical / unit**2, 1e-16) + tau[:, None] ** 2)
        v = v / v.sum(axis=1, keepdims=True)
        variance = tau**2 + (v**2 / w).sum(axis=1)
        arrays = tau * unit, mass / mass.sum(), v @ r * unit, variance * unit**2
        return cls(*(array[kept] for array in arrays))

    def tau_quantiles(self, levels: list[float]) -> Array:
        below = np.cumsum(self.probability) - self.probability / 2
        return np.exp(np.interp(levels, below, np.log(self.tau)))

    def chance_below(self, value: Array, centre: Array, variance: Array) -> Array:
        """Return each group's chance that a new site's value is under ``value``."""
        spread = np.sqrt(self.variance + variance[:, None])
        return ndtr(((value - centre)[:, None] - self.mean) / spread) @ self.probability

    def quantile(self, level: float, centre: Array, variance: Array) -> Array:
        """Return a quantile of each group's mixture, around its estimate and sampling variance."""
        reach = 10 * np.sqrt(self.variance.max() + variance)
        low, high = centre + self.mean.min() - reach, centre + self.mean.max() + reach
        for _ in range(60):
            middle = (low + high) / 2
            is_low = self.chance_below(middle, centre, variance) < level
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        return (low + high) / 2
