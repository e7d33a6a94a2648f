"""The sensitivity model's formulas, as functions of arrays."""

import numpy as np

from ._typing import Array

TINY = 1e-300


def tilted_probability(rho: Array, gamma: float) -> Array:
    """Return m = Γρ / (Γρ + 1 - ρ): the probability whose odds are Γ times ρ's."""
    if gamma == 1:
        return rho
    raised = gamma * rho
    denominator = 1 - rho
    denominator += raised
    raised /= denominator
    return raised


def tilt_slope(rho: Array, gamma: float) -> Array:
    """Return Γ / D², the derivative of the tilted probability in ρ."""
    denominator = gamma * rho + (1 - rho)
    return gamma / denominator / denominator


def tilt_weights(delta: Array, gamma: float) -> Array:
    """Return t = Γ^δ over its largest value, which cancels in every formula."""
    exponent = delta * np.log(gamma)
    return np.maximum(np.exp(exponent - exponent.max()), TINY)


def augmented(inverse_propensity: Array, observed: Array, expected: Array) -> Array:
    """Return 1(A = a) (u - q) / π + q, given 1(A = a) / π, u and q."""
    return inverse_propensity * (observed - expected) + expected


def effective_size(weight: Array, people: Array) -> Array:
    """Return Kish's effective sample size of per-person weights (last axis)."""
    weight = weight / np.maximum(weight.max(axis=-1, keepdims=True), TINY)
    return (weight @ people) ** 2 / np.maximum(weight**2 @ people, TINY)
