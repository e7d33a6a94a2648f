"""Checks of the trial, the tilt and the fits, for what would bias a result quietly."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy
from scipy.stats import chi2

from .._parameters import listing
from .._samples.source import FEW_CLUSTERS, Source
from .._tilting import effective_size, tilt_weights
from .._typing import Array
from .._warnings import warn
from .arms import Rows
from .linear import fit_linear
from .models import Models
from .roles import Role

_MAX_AUDITED_LEVELS = 300


def audit_design(source: Source, models: Models) -> None:
    """Check the treatment against what was said of its assignment."""
    if source.propensity is not None:
        _check_known_propensity(source, source.propensity)
    elif models.propensity is None:
        _warn_of_confounding(source)
    _warn_of_one_sided_levels(source, models)
    _warn_of_few_units(source)
    _warn_of_outcome_in_x(source)


def _design_effect(source: Source, residual: Array) -> float:
    """Return how much clustering inflates the variance of a sum of residuals."""
    if source.members is None:
        return 1.0
    clustered = ((source.members @ residual) ** 2).sum()
    return max(1.0, clustered / (source.people @ residual**2))


def _check_known_propensity(source: Source, propensity: Array) -> None:
    n_people = source.people.sum()
    share, stated = source.people @ source.arm / n_people, source.people @ propensity / n_people
    variance = source.people @ (propensity * (1 - propensity)) / n_people**2
    variance *= _design_effect(source, source.arm - propensity - (share - stated))
    # The second bound forgives rounding, such as 0.33 for a third, in a huge trial.
    if abs(share - stated) > max(4 * np.sqrt(variance), 0.03 * min(stated, 1 - stated)):
        raise ValueError(
            f"propensity averages {stated:.4g}, but the treated share is {share:.4g}. It "
            f"must be the chance of {source.arms[1]!r} among the two arms compared, "
            "leaving out any others. Correct it, or leave it out to use the treated "
            "share. If whole clusters were randomised, pass clusters=."
        )


def _warn_of_confounding(source: Source) -> None:
    usable = [
        position
        for position, column in enumerate(source.x.columns)
        if len(column.levels or ()) <= _MAX_AUDITED_LEVELS
    ]
    x = source.x if len(usable) == len(source.x.columns) else source.x.select(usable)
    arm, people, n_people = source.arm.astype(float), source.people, source.people.sum()
    degrees = sum(len(column.levels or "01") - 1 for column in x.columns)
    if not 0 < degrees < source.n_units / 4:
        return

    def likelihood(chance: Array) -> float:
        return float(people @ (xlogy(arm, chance) + xlogy(1 - arm, 1 - chance)))

    share = people @ arm / n_people
    fitted = fit_linear("logit", x, arm, people[None]).predict(x)[0]
    deviance = 2 * (likelihood(fitted) - likelihood(share))
    statistic = deviance / _design_effect(source, arm - share) * (1 - degrees / n_people)
    if chi2.sf(statistic, degrees) < 1e-4 and deviance / n_people > 1e-3:
        warn(
            "The covariates clearly predict the treatment (likelihood ratio "
            f"{statistic:.0f} on {degrees} degrees of freedom), yet every row is taken "
            "to have had the same chance of it. Pass the design's propensity=, or a "
            "propensity_model, or clusters= if whole clusters were randomised. If the "
            "treatment itself is a column of X, drop it, or name it with treatment=."
        )


def _warn_of_one_sided_levels(source: Source, models: Models) -> None:
    findings = []
    for label, rows in zip(
        source.arms, source.arm_x if models.fit_on_x else source.arm_v, strict=True
    ):
        for column, values in rows.items():
            if column.levels is not None:
                absent = np.setdiff1d(np.arange(len(column.levels)), values)
                if len(absent):
                    levels = listing((column.levels[i] for i in absent), 5)
                    findings.append(f"arm {label!r} lacks {levels} of {column.name!r}")
    if findings:
        warn(
            f"A whole arm has no row of some levels: {'; '.join(findings)}. Its outcome "
            "there is predicted from the other levels. Consider merging rare levels."
        )


def _warn_of_few_units(source: Source) -> None:
    if source.members is None:
        return
    fewest = min(np.count_nonzero(source.members @ (source.arm == arm)) for arm in (0, 1))
    if fewest < FEW_CLUSTERS:
        warn(
            f"An arm has only {fewest} clusters. With fewer than {FEW_CLUSTERS}, "
            "intervals tend to be too narrow."
        )


def _warn_of_outcome_in_x(source: Source) -> None:
    def fixes_y(values: Array, y: Array) -> bool:
        if not source.is_binary:
            return np.array_equal(values, y)
        n_values = len(np.unique(values))
        return n_values <= 10 and n_values == sum(len(np.unique(values[y == k])) for k in (0, 1))

    rarer = min(source.people @ (source.y == y) for y in (0, 1)) if source.is_binary else np.inf
    if min(rarer, source.people.sum()) < 30:  # it could be chance
        return
    some = slice(None, None, 1 + len(source.y) // 1000)  # these clear nearly every column
    for column, values in source.x.items():
        if fixes_y(values[some], source.y[some]) and fixes_y(values, source.y):
            warn(
                f"The outcome follows exactly from the column {column.name!r}. If that is the "
                "outcome, or was measured after treatment, take it out of X: it hides the effect."
            )


def audit_tilt(source: Source, knots: Sequence[Sequence[float] | Array]) -> None:
    """Check that the tilt leaves enough rows with weight, out to each axis's ends."""
    if source.is_binary and source.delta is None:
        return
    delta = source.y if source.delta is None else source.delta
    findings = []
    for arm, cells in enumerate(source.arm_cells):
        people = source.people[cells]
        for gamma in (min(knots[arm]), max(knots[arm])):
            size = float(effective_size(tilt_weights(delta[cells], gamma), people))
            findings.append((size / people.sum(), size, people.sum(), arm, gamma))
    for share, size, n_rows, arm, gamma in sorted(findings):
        finding = (
            f"A few rows carry most of the tilt's weight: at gamma{arm}={gamma:.4g} the "
            f"effective sample size of arm {source.arms[arm]!r} is {size:.1f} of "
            f"{n_rows:,.0f} rows. Gamma applies per unit of the outcome: use "
            "tilt='standardized' for units of one standard deviation, or gammas nearer 1."
        )
        if size < 10 and share < 0.5:  # a tiny arm is not the tilt's doing
            raise ValueError(finding)
        if share < 0.1:
            warn(finding)


class MeanCheck(NamedTuple):
    """Weighted sums that compare a learner's predictions with what they should match."""

    role: str
    subject: str
    sums: Array  # of people, weight, prediction, observation and the outcome's square


def mean_checks(
    models: Models, rows: Rows, means: Sequence[tuple[Array, Array | None]]
) -> list[MeanCheck]:
    """Compare users' learners with the data, given each arm's m(V) and m(X)."""
    source, checks = rows.source, []

    def check(
        role: Role | None, subject: str, predicted: Array, observed: Array, weight: Array
    ) -> None:
        if role is not None and role.learner is not None:
            n_units = source.people @ (weight > 0) * source.n_units / source.people.sum()
            mass = source.mass * weight
            totals = [mass.sum(), mass @ predicted[0], mass @ observed, mass @ observed**2]
            checks.append(MeanCheck(role.name, subject, np.array([n_units, *totals])))

    for arm, (m_v, m_x) in enumerate(means):
        subject, weight = f"arm {source.arms[arm]!r}", rows.inverse_chance(arm)[0]
        if m_x is not None:
            check(models.outcome, subject, m_x, source.y, weight)
        if not models.skip_projection:
            check(models.projection, subject, m_v, source.y, weight)
    treated = source.arm.astype(float)
    check(models.propensity, "the treatment", rows.chance(1), treated, np.ones(len(treated)))
    return checks


def audit_means(checks: Sequence[MeanCheck]) -> None:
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
