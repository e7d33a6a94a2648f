"""The parts of their docstrings that the transporters share."""

from textwrap import indent
from typing import TypeVar

T = TypeVar("T", bound=type)

_PARTS = {
    "models": """\
outcome_model : classifier, regressor or Pipeline, default=None
    Predicts the outcome from all covariates, in each arm. None is main-effects
    logistic or linear regression, with categorical columns one-hot encoded.
projection_model : classifier, regressor or Pipeline, default=None
    Predicts the pseudo-outcome from the shared covariates. None is logistic
    regression for a binary outcome with ``"regression"``, and else linear.
pseudo_outcome : {"regression", "ipw", "aipw"}, default="regression"
    What the projection model is fitted to: the outcome model's predictions,
    the outcome weighted by the inverse propensity, or their combination.
tilt_model : regressor or Pipeline, default=None
    Predicts the tilt, for an outcome that is not binary or a ``tilt`` of your
    own. Its predictions must be positive. None is regression with a log link.""",
    "common": """\
propensity_model : classifier, regressor or Pipeline, default=None
    Predicts the arm. None uses the ``propensity`` given to ``fit``, or else the
    treated share.
shared : column selector, default=None
    The columns of X that the target has: names, positions, a slice, a mask or a
    callable, as in ``ColumnTransformer``. None is all of them.
gamma0, gamma1 : float, default=1.0
    The outcome's odds in the target over its odds in the source, at equal shared
    covariates, under control and under treatment.
tilt : "standardized" or callable, default=None
    The δ in the tilt Γ^δ. None is the outcome; ``"standardized"`` is the outcome
    over its standard deviation in the source; a callable takes ``(y, V)`` and
    must not fall as y grows.
treated, control : label, default=None
    The two arms to compare; rows of other arms are left out. Needed unless the
    treatment is 0/1 or boolean.
pos_label : label, default=None
    The event. Needed for a two-valued outcome that is not 0/1 or boolean.
n_jobs : int, default=None
    How many joblib workers to use. It changes no number.
random_state : int, RandomState or Generator, default=None
    Seeds resampling, folds, and every learner that has no seed of its own.
verbose : int, default=0
    Above 0, shows a progress bar.""",
    "folds": """\
cv : int, splitter or list of (train, test), default=5
    The folds. A number gives folds that are stratified by arm and outcome and
    keep clusters whole. A splitter's test sets must partition the rows.
n_repeats : int, default=1
    How often to split afresh. The estimates are averaged, and their spread
    enters the standard error.""",
    "attributes": """\
shared_ : list
    The names, or else the positions, of the shared columns.
treated_, control_ : label
    The arms that are compared.
n_features_in_ : int
    The number of X's columns.
feature_names_in_ : ndarray of str
    Their names, if X had names.""",
}


def with_shared_parts(cls: T) -> T:
    """Fill in the ``{part}`` lines of a class's docstring."""
    lines = []
    for line in (cls.__doc__ or "").splitlines():
        part = _PARTS.get(line.strip().strip("{}")) if line.endswith("}") else None
        lines.append(indent(part, line[: line.index("{")]) if part else line)
    cls.__doc__ = "\n".join(lines)
    return cls
