"""Users' learners against the data that they were fitted to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._learners.roles import Role
from .._method.models import Models
from .._typing import Array
from .._warnings import warn
from .._weights.weighted import WeightedSource


class MeanSums(NamedTuple):
    """Weighted sums that compare a learner's predictions with what they should match."""

    role: str
    subject: str
    sums: Array  # of people, weight, prediction, observation and the outcome's square


def mean_sums(
    models: Models, rows: WeightedSource, means: Sequence[tuple[Array, Array | None]]
) -> list[MeanSums]:
    """Compare users' learners with the data, given each arm's m(V) and m(X)."""
    source, checks = rows.source, []

    def check(
        role: Role | None, subject: str, predicted: Array, observed: Array, weight: Array
    ) -> None:
        if role is not None and role.learner is not None:
            n_units = source.people @ (weight > 0) * source.n_units / source.people.sum()
            mass = source.mass * weight
            totals = [mass.sum(), mass @ predicted[0], mass @ observed, mass @ observed**2]
            checks.append(MeanSums(role.name, subject, np.array([n_units, *totals])))

    for arm, (m_v, m_x) in enumerate(means):
        subject, weight = f"arm {source.arms[arm]!r}", rows.inverse_chance(arm)[0]
        if m_x is not None:
            check(models.outcome, subject, m_x, source.y, weight)
        check(models.on_v, subject, m_v, source.y, weight)
    treated = source.arm.astype(float)
    check(models.propensity, "the treatment", rows.chance(1), treated, np.ones(len(treated)))
    return checks


def check_means(checks: Sequence[MeanSums]) -> None:
    """Warn if a learner's mean prediction is far from the mean that it should match."""
    for role, subject in dict.fromkeys(check[:2] for check in checks):
        n_units, *sums = sum(check.sums for check in checks if check[:2] == (role, subject))  # type: ignore[misc]
        predicted, mean, square = np.array(sums[1:]) / sums[0]
        spread = np.sqrt(max(square - mean**2, 0))
        if abs(predicted - mean) > spread * max(0.05, 3 / np.sqrt(n_units)) > 0:
            warn(
                f"A learner's mean prediction is far from the observed mean: {role} gives "
                f"{predicted:.4g} for {subject}, whose mean is {mean:.4g}. That biases the "
                "effect. Remove class_weight or resampling, or calibrate the learner."
            )
