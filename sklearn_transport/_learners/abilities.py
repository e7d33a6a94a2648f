"""What a scikit-learn learner can do, and how to make it do the rest."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, clone, is_classifier
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import KFold, StratifiedKFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import TargetEncoder
from sklearn.utils.validation import has_fit_parameter

from .._typing import Array


def check_learner(learner: Any, role: str) -> None:
    """Refuse what can't be cloned, fitted afresh and asked for predictions."""
    needed = ("fit", "get_params", "__sklearn_tags__")
    if isinstance(learner, type) or not all(hasattr(learner, name) for name in needed):
        raise TypeError(
            f"{role} must be an instance of a scikit-learn classifier, regressor or "
            f"Pipeline, such as LogisticRegression(); got {learner!r}."
        )
    if any(isinstance(part, FrozenEstimator) for part in _predictors(learner)):
        raise ValueError(
            f"{role} is or holds a FrozenEstimator, which can't be refitted on each "
            "arm, fold and replicate. Pass the estimator inside it."
        )
    step = final_step(learner)
    # A stack's `predict` appears only once it is fitted.
    if not (hasattr(step, "predict") or hasattr(type(step), "predict")):
        raise TypeError(f"{role} must have a predict method; {learner!r} has none.")


def final_step(learner: Any) -> Any:
    return final_step(learner[-1]) if isinstance(learner, Pipeline) else learner


def _inner_predictors(learner: Any) -> list[Any]:
    if isinstance(learner, Pipeline):
        return [learner[-1]]
    if isinstance(learner, FrozenEstimator) or not hasattr(learner, "get_params"):
        return []
    found = []
    for value in learner.get_params(deep=False).values():
        items = value if isinstance(value, list) else [value]
        found += [item[-1] if isinstance(item, tuple) and item else item for item in items]
    return [item for item in found if hasattr(item, "fit") and hasattr(item, "predict")]


def _predictors(learner: Any) -> Iterator[Any]:
    yield learner
    for inner in _inner_predictors(learner):
        yield from _predictors(inner)


def weight_keyword(learner: Any) -> str | None:
    """Return the ``fit`` keyword through which weights are honoured, if any is."""
    if isinstance(learner, Pipeline):
        inner = weight_keyword(learner[-1])
        return inner and f"{learner.steps[-1][0]}__{inner}"
    # A wrapper may accept weights and then drop them for a part that doesn't.
    parts = _predictors(learner)
    if all(has_fit_parameter(part, "sample_weight") for part in parts):
        return "sample_weight"
    if hasattr(learner, "param_grid") or hasattr(learner, "param_distributions"):
        return "sample_weight" if weight_keyword(learner.estimator) == "sample_weight" else None
    return None


def weight_means_repeat(learner: Any) -> bool:
    """Tell whether a weight of k gives exactly the fit of k copies of the row."""
    if type(learner) is LogisticRegression:
        exact_solver = str(learner.solver).startswith(("auto", "lbfgs", "newton"))
        return exact_solver and learner.class_weight is None
    if type(learner) is Ridge:
        return learner.solver in ("auto", "cholesky", "svd")
    return type(learner) is LinearRegression


def is_histogram_booster(learner: Any) -> bool:
    return type(learner) in (HistGradientBoostingClassifier, HistGradientBoostingRegressor)


def seed_in_place(learner: Any, seed: int) -> Any:
    """Seed each part of a learner that has no seed of its own, and return it."""
    seeds: dict[str, Any] = {}
    for name, value in {"": learner, **learner.get_params()}.items():
        if name.rpartition("__")[2] == "random_state" and value is None:
            seeds[name] = (seed + len(seeds)) % 2**31
        elif _shuffles_unseeded(value):
            value.set_params(cv=KFold(value.cv, shuffle=True, random_state=seed % 2**31))
        elif hasattr(value, "split") and is_unseeded_splitter(value):
            seeds[name] = seeded_splitter(value, seed)
    return learner.set_params(**seeds) if seeds else learner


def _shuffles_unseeded(step: Any) -> bool:
    """Spot a TargetEncoder, which since scikit-learn 1.9 takes a seed only through ``cv``."""
    if not isinstance(step, TargetEncoder) or not isinstance(step.cv, int):
        return False
    is_seeded = isinstance(getattr(step, "random_state", None), int)
    return bool(getattr(step, "shuffle", True)) and not is_seeded


def is_unseeded_splitter(splitter: Any) -> bool:
    unseeded = getattr(splitter, "random_state", 0) is None
    return unseeded and bool(getattr(splitter, "shuffle", True))


def seeded_splitter(splitter: Any, seed: int) -> Any:
    splitter = copy.copy(splitter)
    splitter.random_state = seed
    return splitter


def with_probabilities(classifier: Any, labels: Array, seed: int) -> Any:
    """Return the classifier, calibrated if it gives no probabilities itself."""
    if hasattr(classifier, "predict_proba") or not is_classifier(classifier):
        return classifier
    if isinstance(classifier, Pipeline):
        last = with_probabilities(classifier[-1], labels, seed)
        return classifier.set_params(**{classifier.steps[-1][0]: last})
    if hasattr(classifier, "final_estimator") and classifier.final_estimator is None:
        return classifier  # a stack's default last step is logistic
    if not hasattr(classifier, "decision_function"):
        classifier = _LabelsAsScores(classifier)
    n_folds = min(5, int(np.bincount(labels).min()))
    everything = np.arange(len(labels))
    folds: Any = [(everything, everything)]
    if n_folds > 1:
        folds = StratifiedKFold(n_folds, shuffle=True, random_state=seed)
    return CalibratedClassifierCV(classifier, cv=folds)


class _LabelsAsScores(ClassifierMixin, BaseEstimator):
    """Lets a classifier that gives nothing but labels be calibrated."""

    def __init__(self, classifier: Any) -> None:
        self.classifier = classifier

    def fit(self, X: Any, y: Array, sample_weight: Array | None = None) -> "_LabelsAsScores":
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        self.classifier_ = clone(self.classifier).fit(X, y, **weights)
        self.classes_ = np.unique(y)
        return self

    def predict(self, X: Any) -> Array:
        return self.classifier_.predict(X)

    def decision_function(self, X: Any) -> Array:
        return 2.0 * self.predict(X) - 1
