"""Small simulated studies, the real trials, and one way to run any estimator on them."""

import os
import warnings
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from sklearn_transport import (
    CalibrationSearchCV,
    TiltedDRTransporter,
    TiltedEIFTransporter,
    TiltedORTransporter,
    TransportWarning,
    gamma_grid,
)

DATA = Path(os.environ.get("TRANSPORT_DATA", Path(__file__).parents[2] / "shared" / "data"))
ESTIMATORS = {"OR": TiltedORTransporter, "EIF": TiltedEIFTransporter, "DR": TiltedDRTransporter}
SEARCH = "search"
SHARED = ["age", "sex"]
GRID = gamma_grid(1.3, num=3)
# Processes take seconds to start, so the tests that need them share one pool.
starts_processes = pytest.mark.xdist_group("processes")


def logistic(C, **settings):
    """scikit-learn 1.10 replaces C by its reciprocal, alpha."""
    penalty = {"alpha": 1 / C} if hasattr(LogisticRegression(), "alpha") else {"C": C}
    return LogisticRegression(**penalty, **settings)


@cache
def real_trial(name):
    if not (DATA / name).exists():
        pytest.skip(f"{name} is not part of the project; set TRANSPORT_DATA to its folder")
    return pd.read_csv(DATA / name)


def make(kind, **settings):
    """Return a quick, seeded transporter."""
    quick = {"n_bootstrap": 40} if kind == "OR" else {"cv": 3}
    return ESTIMATORS[kind](**{"random_state": 0, **quick, **settings})


@dataclass(frozen=True)
class Study:
    X: object
    y: object
    a: object
    target: object

    def but(self, **changes):
        return replace(self, **changes)

    def fit(self, kind, fit=None, **settings):
        settings, fit = {"shared": SHARED, **settings}, fit or {}
        if kind != SEARCH:
            return make(kind, **settings).fit(self.X, self.y, self.a, **fit)
        grid = {"gamma0": GRID, "gamma1": GRID}
        search = CalibrationSearchCV(make("OR", **settings), grid, combine="union", random_state=0)
        search.set_params(n_jobs=settings.get("n_jobs"))
        n_rows = self.X.shape[0] if hasattr(self.X, "shape") else len(self.X)
        fit = {"partition": np.arange(n_rows) < n_rows // 2, **fit}
        return search.fit(self.X, self.y, self.a, **fit)

    def result(self, kind, fit=None, transport=None, **settings):
        model = self.fit(kind, fit, **settings)
        grid = {} if kind == SEARCH else {"gamma0": GRID, "gamma1": GRID}
        return model.transport(self.target, **{**grid, **(transport or {})})

    def table(self, kind, fit=None, transport=None, **settings):
        return self.result(kind, fit, transport, **settings).to_frame()


def small_study(n=600, n_target=300, seed=0, binary=True):
    """Age and sex are shared, and the score is the source's alone."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "age": rng.integers(20, 71, n),
            "sex": rng.choice(["female", "male"], n),
            "score": rng.normal(size=n).round(2),
        }
    )
    a = rng.integers(2, size=n)
    signal = 0.02 * (X["age"] - 45) * (1 + a) + 0.4 * (X["sex"] == "male") + 0.6 * X["score"]
    signal = signal.to_numpy() + 0.8 * a - 0.6
    y = (rng.random(n) < expit(signal)).astype(int) if binary else signal + rng.normal(size=n)
    sex = rng.choice(["female", "male"], n_target, p=[0.65, 0.35])
    return Study(X, y, a, pd.DataFrame({"age": rng.integers(30, 69, n_target), "sex": sex}))


def discrete_study(n=3000, seed=0):
    """V has three levels and X six cells, and the chance of treatment varies with X."""
    rng = np.random.default_rng(seed)
    cell = rng.integers(6, size=n)
    X = pd.DataFrame({"v": [f"v{i // 2}" for i in cell], "cell": [f"c{i}" for i in cell]})
    a = (rng.random(n) < rng.uniform(0.3, 0.7, 6)[cell]).astype(int)
    y = (rng.random(n) < rng.uniform(0.2, 0.8, (2, 6))[a, cell]).astype(int)
    target = pd.DataFrame({"v": rng.choice(["v0", "v1", "v2"], 500, p=[0.5, 0.3, 0.2])})
    return Study(X, y, a, target)


def censored_study(n=1200, seed=0, step=None, dependent=False):
    """Return a study whose y is a time, and its events. Censoring may depend on the score."""
    study, rng = small_study(n, seed=seed), np.random.default_rng(seed + 1)
    score, age = study.X["score"].to_numpy(), study.X["age"].to_numpy()
    event = rng.exponential(10 * np.exp(0.5 * study.a - 0.6 * score - 0.02 * (age - 45)))
    lost = rng.exponential(14 * np.exp(-0.8 * score * dependent), n)
    if step:
        event, lost = np.ceil(event / step) * step, np.ceil(lost / step) * step
    return study.but(y=np.minimum(event, lost)), event <= lost


def blank(n):
    """A table with no covariate to speak of."""
    return pd.DataFrame({"c": np.ones(n)})


def assert_same(first, second, atol=1e-6, columns=("mean0", "mean1", "se", "ci_low", "ci_high")):
    np.testing.assert_allclose(first[list(columns)], second[list(columns)], rtol=0, atol=atol)


def assert_finite(table):
    assert np.isfinite(table.select_dtypes("number")).all().all()


@contextmanager
def ignoring_our_warnings():
    with warnings.catch_warnings(action="ignore", category=TransportWarning):
        yield


@contextmanager
def warns(pattern):
    """Expect exactly one warning of ours that matches, and allow our others."""
    with pytest.warns(TransportWarning) as caught:
        yield
    assert all(issubclass(each.category, TransportWarning) for each in caught)
    matching = pd.Series([str(each.message) for each in caught]).str.contains(pattern)
    assert matching.sum() == 1, [str(each.message) for each in caught]
