"""Reading the trial: every argument of ``fit`` passes through here."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._parameters import listing, plain
from .._typing import Array
from .._warnings import warn
from .covariates import Covariates
from .distinct import distinct_rows
from .spelling import refuse_respellings, suggestion
from .tables import Layout, Table, match_covariates, read_covariates
from .vectors import PerRow, Weighting, read_labels, read_numbers, read_vector, subset

MAX_OUTCOME = 1e100  # variances square it


@dataclass(frozen=True)
class Coding:
    """How the trial's table and labels were read, so that more rows can be."""

    layout: Layout
    arms: tuple[Any, Any]  # control, treated
    outcomes: tuple[Any, Any] | None  # no event, event; None unless binary
    treatment_column: str | None
    propensity_column: str | None
    weighted_by: tuple[str, ...]  # the arguments that made rows unequal


@dataclass(frozen=True, eq=False)
class Trial:
    """The rows of the two arms, validated and in the order given."""

    coding: Coding
    x: Covariates
    arm: Array
    y: Array
    position: Array  # in the user's table
    n_given: int
    delta: Array | None = None  # None: δ is the outcome itself
    propensity: Array | None = None
    weight: Array | None = None
    cluster: Array | None = None

    @property
    def shared(self) -> tuple[int, ...]:
        return self.coding.layout.shared_among_covariates

    @property
    def v(self) -> Covariates:
        return self.x.select(self.shared)

    def take(self, rows: Array, people: Array | None = None) -> "Trial":
        names = ("arm", "y", "position", "delta", "propensity", "weight", "cluster")
        arrays = {name: getattr(self, name) for name in names}
        taken = {name: a[rows] for name, a in arrays.items() if a is not None}
        return replace(self, x=self.x.take(rows, people), **taken)


def read_trial(
    X: Any,
    y: Any,
    treatment: Any,
    given: PerRow,
    *,
    shared: Any,
    treated: Any,
    control: Any,
    pos_label: Any,
    tilt: Any,
) -> Trial:
    """Validate the source and keep the rows of the two arms."""
    table = Table(X, "X")
    if y is None:
        raise ValueError("fit requires y to be passed, but the target y is None.")
    outcome = read_vector("y", y, table)
    codes, labels = read_labels("treatment", _per_row("treatment", treatment, table))
    arms = _choose_arms(labels, treated, control)
    kept, arm = _keep_arms(table, codes, labels, arms, given)
    if arm.min() == arm.max():
        raise ValueError(
            f"The arm {arms[1 - arm[0]]!r} has only rows whose sample_weight or counts "
            "is zero. Both arms are needed."
        )
    outcome = subset(outcome, kept.rows)
    named = [name if isinstance(name, str) else None for name in (treatment, given.propensity)]
    layout = Layout.of(table, X, shared, [name for name in named if name is not None])
    weights = {"counts": kept.people, "sample_weight": kept.weight}
    unequal = tuple(name for name, w in weights.items() if w is not None and np.ptp(w))
    coding = Coding(layout, arms, _choose_outcomes(outcome, pos_label), named[0], named[1], unequal)
    trial = Trial(
        coding,
        read_covariates(table, layout.covariates, kept.rows, kept.people),
        arm,
        _code_outcome(outcome, coding.outcomes),
        np.arange(table.n_rows) if kept.rows is None else kept.rows,
        table.n_rows,
        propensity=_read_propensity(given.propensity, table, kept),
        weight=kept.weight,
        cluster=kept.clusters(given.clusters, table),
    )
    if kept.weight is not None:
        rows, _ = distinct_rows([arm, trial.y, *trial.x.values], len(arm))
        kept.warn_if_counts(len(rows))
    return replace(trial, delta=_tilt_values(tilt, trial))


def read_held_out(
    X: Any,
    y: Any,
    treatment: Any,
    given: PerRow,
    *,
    coding: Coding,
    like: Covariates,
    wanted: tuple[int, ...],
    owner: str,
) -> Trial:
    """Read further source rows as the fitted ones were, with the columns ``wanted``."""
    table = Table(X, "X")
    positions = coding.layout.locate(table, wanted, owner)
    treatment = coding.treatment_column if treatment is None else treatment
    if treatment is None:
        raise ValueError(advice_for_score("treatment"))
    codes, labels = read_labels("treatment", _per_row("treatment", treatment, table))
    kept, arm = _keep_arms(table, codes, labels, coding.arms, given)
    for name in coding.weighted_by:
        if getattr(given, name) is None:
            warn(
                f"score got no {name}, though fit did, so it counts every row once. In a search, "
                "call sklearn.set_config(enable_metadata_routing=True), and set_fit_request and "
                f"set_score_request with {name}=True."
            )
    propensity = coding.propensity_column if given.propensity is None else given.propensity
    return Trial(
        replace(coding, layout=replace(coding.layout, covariates=wanted)),
        match_covariates(table, positions, like, kept.rows, kept.people, True),
        arm,
        _code_outcome(subset(read_vector("y", y, table), kept.rows), coding.outcomes),
        np.arange(table.n_rows) if kept.rows is None else kept.rows,
        table.n_rows,
        propensity=_read_propensity(propensity, table, kept),
        weight=kept.weight,
    )


def advice_for_score(name: str) -> str:
    return (
        f"score needs the {name} of the rows that it scores. With metadata routing "
        "off, GridSearchCV and cross_val_score pass arrays to fit but never to score. "
        f"Put the {name} in a column of X and pass {name}='its name' to fit, or call "
        "sklearn.set_config(enable_metadata_routing=True)."
    )


def _per_row(name: str, values: Any, table: Table) -> pd.Series:
    if isinstance(values, str):
        return table.column(table.position(values, name))
    return read_vector(name, values, table)


def _is_zero_one(labels: list[Any]) -> bool:
    return all(isinstance(label, Real) and label in (0, 1) for label in labels)


def _find_label(argument: str, label: Any, name: str, labels: list[Any]) -> Any:
    if pd.api.types.is_list_like(label) or label is pd.NA or label not in labels:
        raise ValueError(
            f"{argument}={plain(label)!r} is not among the labels of {name}: "
            f"{listing(labels)}.{suggestion(label, labels)}"
        )
    return labels[labels.index(label)]


def _choose_arms(labels: list[Any], treated: Any, control: Any) -> tuple[Any, Any]:
    if len(labels) < 2:
        raise ValueError(
            f"treatment has one arm only, {labels[0]!r}. An effect needs rows of both "
            "a treated and a control arm; one sample or one class is not enough."
        )
    if treated is None and control is None and _is_zero_one(labels):
        return min(labels), max(labels)
    chosen = [
        None if label is None else _find_label(argument, label, "treatment", labels)
        for argument, label in (("control", control), ("treated", treated))
    ]
    others = [label for label in labels if label not in chosen]
    if None in chosen and len(others) > 1:
        asked = "treated=" if len(labels) == 2 else "treated= and control="
        raise ValueError(
            f"treatment has the labels {listing(labels)}. Say which to compare with {asked}."
        )
    control, treated = (others[0] if label is None else label for label in chosen)
    if control == treated:
        raise ValueError(f"treated and control are both {treated!r}. Name two arms.")
    return control, treated


def _keep_arms(
    table: Table, codes: Array, labels: list[Any], arms: tuple[Any, Any], given: PerRow
) -> tuple[Weighting, Array]:
    refuse_respellings("treatment", labels, of=arms)
    arm_of = [arms.index(label) if label in arms else -1 for label in labels]
    if max(arm_of) < 0:
        raise ValueError(
            f"treatment has the labels {listing(labels)}, and no row of the arms {listing(arms)}."
        )
    arm = np.array(arm_of, dtype=np.int8)[codes]
    among = np.flatnonzero(arm >= 0) if min(arm_of) < 0 else None
    kept = Weighting.read(table, given, among)
    return kept, arm if kept.rows is None else arm[kept.rows]


def _choose_outcomes(outcome: pd.Series, pos_label: Any) -> tuple[Any, Any] | None:
    _, labels = read_labels("y", outcome)
    if len(labels) == 1:
        raise ValueError(
            f"y is constant: every row has {labels[0]!r}. With one class only there is "
            "no effect to estimate; check the outcome column."
        )
    if len(labels) > 2:
        if pos_label is not None or any(isinstance(label, str) for label in labels):
            raise ValueError(
                f"y has {len(labels):,} values: {listing(labels, 6)}. Recode it to two "
                "labels and name the event with pos_label=, or give numbers and no "
                "pos_label."
            )
        return None
    if pos_label is None and not _is_zero_one(labels):
        raise ValueError(
            f"y has the two values {listing(labels)}. Say which is the event with pos_label=."
        )
    event = _find_label("pos_label", 1 if pos_label is None else pos_label, "y", labels)
    return labels[1 - labels.index(event)], event


def _code_outcome(outcome: pd.Series, outcomes: tuple[Any, Any] | None) -> Array:
    if outcomes is None:
        y = read_numbers("y", outcome)
        if np.abs(y).max() > MAX_OUTCOME:
            raise ValueError(
                f"y reaches {np.abs(y).max():g}, above the limit of {MAX_OUTCOME:g}. "
                "Express it in larger units."
            )
        return y
    codes, labels = read_labels("y", outcome)
    unknown = [label for label in labels if label not in outcomes]
    if unknown:
        raise ValueError(
            f"y has {listing(unknown)}, but the model was fitted on {listing(outcomes)}."
        )
    return np.array([outcomes.index(label) for label in labels], dtype=np.int8)[codes]


def _read_propensity(propensity: Any, table: Table, kept: Weighting) -> Array | None:
    if propensity is None:
        return None
    if isinstance(propensity, Real) or getattr(propensity, "shape", None) == ():
        series = pd.Series(np.full(len(kept.people), float(propensity)))
    else:
        series = subset(_per_row("propensity", propensity, table), kept.rows)
    values = read_numbers("propensity", series)
    outside = values[(values <= 0) | (values >= 1)]
    if len(outside):
        raise ValueError(
            f"propensity must lie strictly between 0 and 1, but is {outside[0]:g} or the "
            f"like in {len(outside):,} rows. Rows that could only get one arm say "
            "nothing about the effect: remove them."
        )
    return values


def _tilt_values(tilt: Any, trial: Trial) -> Array | None:
    if tilt is None:
        return None
    if callable(tilt):
        return _call_tilt(tilt, trial)
    if not isinstance(tilt, str) or tilt != "standardized":
        raise ValueError(f"tilt must be None, 'standardized' or a callable (y, V); got {tilt!r}.")
    if trial.coding.outcomes is not None:
        raise ValueError(
            "tilt='standardized' is not for a binary outcome, whose gammas are odds "
            "ratios already. Leave tilt=None."
        )
    mass = trial.x.people if trial.weight is None else trial.x.people * trial.weight
    order = np.lexsort((mass, trial.y))  # so that row order can't change the rounding
    centred = trial.y - np.average(trial.y[order], weights=mass[order])
    centred /= np.abs(centred).max()
    return centred / np.sqrt(np.average(centred[order] ** 2, weights=mass[order]))


def _call_tilt(tilt: Any, trial: Trial) -> Array:
    v, y = trial.v, trial.y.astype(float)

    def delta(at: Array) -> Array:
        values = np.asarray(tilt(at.copy(), v.as_given()), dtype=float)
        if values.shape != y.shape or not np.isfinite(values).all():
            raise ValueError(
                f"tilt must return one finite number for each of the {len(y):,} rows; "
                f"got shape {values.shape}, with {(~np.isfinite(values)).sum():,} NaN "
                "or infinite."
            )
        return values

    # Each row keeps its V and moves to the next larger outcome in the data, which
    # covers the whole range, and then to the largest.
    observed, seen = delta(y), np.unique(y)
    following = seen[np.minimum(np.searchsorted(seen, y) + 1, len(seen) - 1)]
    for larger in (following, np.full_like(y, seen[-1])):
        falls = delta(larger) < observed - 1e-12 * np.abs(observed).max()
        if falls.any():
            row = np.argmax(falls)
            raise ValueError(
                f"tilt must not fall as y grows, but does from y={y[row]:g} to "
                f"y={larger[row]:g}. To favour low outcomes, use a gamma below 1."
            )
    return observed
