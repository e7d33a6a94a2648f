"""The score s = h(V) [ 1(A = a) (u - q) / π + q ], which EIF and DR share."""

from .._typing import Array


def augmented(inverse_chance: Array, observed: Array, expected: Array | float) -> Array:
    """Return 1(A = a) (u - q) / π + q, given 1(A = a) / π, u and q."""
    return inverse_chance * (observed - expected) + expected


def bracket(
    inverse_chance: Array, y: Array, t: Array | float, m_v: Array, m_x: Array | None, d_x: Array
) -> Array:
    """Return the score over h. DR has no m(x), and so q = 0."""
    u = t * (y - m_v)
    q = 0.0 if m_x is None else d_x * (m_x - m_v)
    return augmented(inverse_chance, u, q)
