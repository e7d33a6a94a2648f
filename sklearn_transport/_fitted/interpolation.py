"""A whole grid from a few fits: curves are smooth in log Γ, in every replicate and score."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander
from scipy.linalg import block_diag

from .._results.curves import Curves
from .._results.intervals import standard_errors
from .._typing import Array, Knots

_FEWEST_NODES = 7
_TOLERANCE = 0.005  # standard errors of the most precise effect


class _Axis:
    """One arm's knots, and the gammas at which it is fitted: Chebyshev nodes, or the knots."""

    def __init__(self, knots: Array, n_nodes: int) -> None:
        self.knots, self.n_nodes = knots, n_nodes
        self.fitted, self.mixing, self.roughness = (
            knots,
            np.eye(len(knots)),
            np.zeros((0, len(knots))),
        )
        if len(knots) < 1.5 * n_nodes:
            return
        low, high = np.log(knots[[0, -1]])
        points = chebpts2(n_nodes)
        logs = (low + high + points * (high - low)) / 2
        nodes = np.where(np.abs(logs) < 1e-9 * (high - low), 1, np.exp(logs))
        nodes[[0, -1]] = knots[[0, -1]]
        self.fitted = np.union1d(nodes, [1.0])
        to_terms = np.linalg.inv(chebvander(points, n_nodes - 1)) @ (nodes[:, None] == self.fitted)
        self.mixing = (
            chebvander((2 * np.log(knots) - low - high) / (high - low), n_nodes - 1) @ to_terms
        )
        is_fitted = knots[:, None] == self.fitted
        self.mixing[is_fitted.any(axis=1)] = is_fitted[is_fitted.any(axis=1)]
        # The two highest terms are what two nodes fewer would miss between the rest.
        self.roughness = to_terms[-2:]

    def passes(self, means: Array, covariance: Array, se: Array) -> bool:
        """Tell whether the highest terms are negligible, in the estimate and in its error."""
        bias = np.abs(means @ self.roughness.T).sum(axis=1)
        variance = np.einsum("ik,gkl,il->gi", self.roughness, covariance, self.roughness)
        noise = np.sqrt(np.abs(variance)).sum(axis=1)
        return bool((np.maximum(bias, noise / 2) <= _TOLERANCE * se).all())


def interpolated_curves(compute: Callable[[Knots], Curves], knots: Knots) -> Curves:
    """Fit at a few nodes, and double them until the check passes or every knot is fitted."""
    axes = [_Axis(gammas, _FEWEST_NODES) for gammas in knots]
    while True:
        curves = compute((axes[0].fitted, axes[1].fitted))
        if not any(len(axis.roughness) for axis in axes):
            return curves
        covariance, se = curves.covariance_matrix(), standard_errors(curves).min(axis=(1, 2))
        passed = [
            axis.passes(curves.means[:, arm], covariance[:, arm, arm], se)
            for axis, arm in zip(axes, curves.arms, strict=True)
        ]
        if all(passed):
            return curves.mixed(knots, block_diag(*(axis.mixing for axis in axes)))
        axes = [
            a if ok else _Axis(a.knots, 2 * a.n_nodes - 1)
            for a, ok in zip(axes, passed, strict=True)
        ]
