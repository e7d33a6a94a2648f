"""The fast solver: refits many resamples at once, starting from the full-sample fit.

A resample's Hessian is close to the full sample's, so that one is reused, and a
step costs two matrix products. The exception is *fragile* rows, such as those of a
rare level: few people carry a direction, and a resample may lose them all. Their
share of the Hessian is recomputed at every step.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._typing import Array
from .glm import Link, curvature, fitted_mean, gram, ridge_matrix, solve_stack

# Below this leverage a direction rests on 25 units or more, and a resample loses them
# all with chance exp(-25).
_FRAGILE_LEVERAGE = 1 / 25
_MAX_STEPS = 40
_TOLERANCE = 1e-7  # of the remaining error in the fit, in its standard deviations
_FRAGILE_TOLERANCE = 1e-5  # of the last move of a fragile row's linear predictor
_LONGEST_MOVE = 3.0
_BLOCK = 2**15  # numbers per block of rows, so that a block stays in cache


@dataclass(frozen=True, eq=False)
class Anchor:
    """What the resamples need to know of the full-sample fit."""

    coef: Array
    fragile: Array
    sturdy_hessian: Array

    @classmethod
    def at(
        cls, link: Link, matrix: Any, penalty: Array, mass: Array, coef: Array, units: Array
    ) -> "Anchor":
        """Describe the fit ``coef``. Each row holds at least ``units`` sampled units."""
        weights = curvature(link, mass, fitted_mean(link, matrix, coef))
        ridge = ridge_matrix(penalty)
        inverse = np.linalg.inv(gram(matrix, weights)[0] + ridge)
        leverage = weights[0] * _quadratic_form(matrix, inverse)
        is_fragile = leverage > _FRAGILE_LEVERAGE * units
        sturdy = gram(matrix, weights * ~is_fragile)[0] + ridge
        return cls(coef[0], np.flatnonzero(is_fragile), sturdy)


def _quadratic_form(matrix: Any, inner: Array) -> Array:
    step = max(1, 2**20 // len(inner))
    blocks = (matrix[start : start + step] for start in range(0, matrix.shape[0], step))
    return np.concatenate([(block * (block @ inner)).sum(axis=1) for block in blocks])


def row_blocks(matrix: Any, n_problems: int) -> list[tuple[slice, Any]]:
    """Cut a design matrix into blocks whose fitted values stay in cache."""
    if sparse.issparse(matrix):
        return [(slice(None), matrix)]
    step = max(256, _BLOCK // n_problems)
    cuts = (slice(start, start + step) for start in range(0, len(matrix), step))
    return [(rows, matrix[rows]) for rows in cuts]


def refit(
    link: Link,
    matrix: Any,
    penalty: Array,
    mass: Array,
    total_mass: Array,
    moments: Array,
    anchor: Anchor,
) -> tuple[Array, Array]:
    """Return the coefficients, and which problems converged.

    The problems are those of ``glm.newton``, with ``mass / total_mass`` as weights.
    """
    n_problems = len(mass)
    coef = np.tile(anchor.coef, (n_problems, 1))
    converged = np.zeros(n_problems, dtype=bool)
    active, last_size = np.arange(n_problems), np.zeros(n_problems)
    fragile = matrix[anchor.fragile]
    for n_steps in range(_MAX_STEPS):
        here = coef[active]
        # All problems start at one point, where one row of fitted values serves.
        expected = _expected_moments(link, matrix, mass, here if n_steps else here[:1])
        gradient = expected / total_mass - moments + penalty * here
        if len(anchor.fragile):
            weights = mass[:, anchor.fragile] / total_mass
            step, move = _step(link, fragile, weights, here, gradient, anchor)
        else:
            step, move = np.linalg.solve(anchor.sturdy_hessian, gradient.T).T, 0.0
        coef[active] = here - step
        size = np.sqrt(np.abs(np.einsum("ij,ij->i", step, gradient)))
        # Steps shrink geometrically, at the rate size / last_size; this sums the rest.
        done = size * size <= _TOLERANCE * np.maximum(last_size - size, 1e-12)
        done &= move < _FRAGILE_TOLERANCE
        converged[active] = done
        lost = ~(size < 1e3)
        going, last_size = ~(done | lost), size
        if not going.any():
            break
        if lost.any() or 2 * going.sum() <= len(going):
            active, mass, last_size = active[going], mass[going], size[going]
            total_mass, moments = total_mass[going], moments[going]
    return coef, converged


def _expected_moments(link: Link, matrix: Any, mass: Array, coef: Array) -> Array:
    total = np.zeros((len(mass), matrix.shape[1]))
    for rows, block in row_blocks(matrix, len(mass)):
        mean = fitted_mean(link, block, coef)
        reuse = mean if len(mean) == len(mass) else None
        total += np.multiply(mean, mass[:, rows], out=reuse) @ block
    return total


def _step(
    link: Link, fragile: Any, mass: Array, coef: Array, gradient: Array, anchor: Anchor
) -> tuple[Array, Any]:
    weights = curvature(link, mass, fitted_mean(link, fragile, coef))
    step = solve_stack(anchor.sturdy_hessian + gram(fragile, weights), gradient)
    move = np.abs(step @ fragile.T).max(axis=1)
    if link != "identity":
        step *= (_LONGEST_MOVE / np.maximum(move, _LONGEST_MOVE))[:, None]
    return step, move
