"""Every general-purpose scikit-learn classifier and regressor, in every role."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.base import is_classifier
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.utils import all_estimators

from ..studies import Study, assert_finite

pytestmark = pytest.mark.filterwarnings("ignore")

NOT_GENERAL = {
    "ClassifierChain": "several outputs only",
    "MultiOutputClassifier": "several outputs only",
    "MultiOutputRegressor": "several outputs only",
    "MultiTaskElasticNet": "several outputs only",
    "MultiTaskElasticNetCV": "several outputs only",
    "MultiTaskLasso": "several outputs only",
    "MultiTaskLassoCV": "several outputs only",
    "RegressorChain": "several outputs only",
    "IsotonicRegression": "one covariate only",
    "GammaRegressor": "positive responses only",
}
SHOULD_BE_RIGHT = [
    "BayesianRidge",
    "CalibratedClassifierCV",
    "GaussianNB",
    "GradientBoostingClassifier",
    "HistGradientBoostingClassifier",
    "HistGradientBoostingRegressor",
    "KNeighborsRegressor",
    "LinearDiscriminantAnalysis",
    "LinearRegression",
    "LinearSVC",
    "LogisticRegression",
    "RandomForestClassifier",
    "RandomForestRegressor",
    "Ridge",
    "RidgeClassifier",
]
CLASSES = dict(all_estimators(["classifier", "regressor"]))
NAMES = sorted(CLASSES.keys() - NOT_GENERAL.keys())
QUICK = {
    "n_estimators": 5,
    "max_iter": 30,
    "n_components": 1,
    "Cs": 2,
    "cv": 2,
    "max_subpopulation": 50,
}


def build(name, quick=True):
    cls = CLASSES[name]
    inner = LogisticRegression() if "Classifier" in name else LinearRegression()
    if name.startswith(("Stacking", "Voting")):
        learner = cls([("inner", inner)])
    elif name.startswith(
        ("OneVs", "OutputCode", "SelfTraining", "FixedThreshold", "TunedThreshold")
    ):
        learner = cls(inner)
    else:
        learner = cls()
    changes = {k: v for k, v in QUICK.items() if k in learner.get_params(deep=False) and quick}
    if "Radius" in name:
        changes["radius"] = 3
    if name == "GaussianProcessRegressor":  # without noise it interpolates, out of range
        changes["alpha"] = 1
    if name in ("ElasticNetCV", "LassoCV"):
        changes["alphas"] = 3
    if name == "NuSVC":
        changes["nu"] = 0.1
    if name == "RANSACRegressor":
        changes["residual_threshold"] = 1
    return learner.set_params(**changes)


def chance(v, z, arm):
    return expit(-0.9 + 0.3 * v + 0.3 * z + arm * (0.2 + 0.4 * v))


def study_of(n, binary=True):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(3, size=(n, 3)).astype(float), columns=["v", "u", "z"])
    a = rng.integers(2, size=n)
    mean = chance(X["v"], X["z"], a).to_numpy()
    y = (rng.random(n) < mean).astype(int) if binary else mean + rng.random(n)
    return Study(X, y, a, pd.DataFrame({"v": [0.0, 1, 2, 2, 2], "u": [0.0, 1, 2, 0, 1]}))


def run(study, kind, role, learner, **settings):
    settings |= {"n_bootstrap": 2} if kind == "OR" else {"cv": 2}
    transport = {"gamma0": 1, "gamma1": 1.2}
    return study.table(kind, transport=transport, shared=["v", "u"], **{role: learner}, **settings)


@pytest.mark.parametrize("name", NAMES)
def test_every_learner_runs_in_every_role(name):
    learner, binary = build(name), study_of(160)
    roles = [(kind, "outcome_model") for kind in ("OR", "EIF", "DR")]
    roles += [(kind, "propensity_model") for kind in ("OR", "EIF", "DR")]
    roles += [(kind, "projection_model") for kind in ("OR", "EIF")]
    for kind, role in roles:
        assert_finite(run(binary, kind, role, learner))
    if is_classifier(learner):
        wide = binary.but(target=binary.X[["v", "u"]])
        assert_finite(run(wide, "EIF", "density_ratio", learner))
    else:
        for kind in ("OR", "EIF"):
            assert_finite(run(study_of(160, binary=False), kind, "tilt_model", learner))


@pytest.mark.parametrize("role", ["outcome_model", "projection_model"])
@pytest.mark.parametrize("name", SHOULD_BE_RIGHT)
def test_sound_learners_find_the_known_effect(name, role):
    study, learner = study_of(12_000), build(name, quick=False)
    for parameter, value in {"n_estimators": 40, "n_neighbors": 300}.items():
        if parameter in learner.get_params(deep=False):
            learner.set_params(**{parameter: value})
    v = study.target[["v"]].to_numpy()
    truth = np.mean(chance(v, np.arange(3), 1) - chance(v, np.arange(3), 0))
    model = study.fit("OR", shared=["v", "u"], n_bootstrap=0, **{role: learner})
    assert model.transport(study.target).estimate == pytest.approx(truth, abs=0.03)  # 3 SEs
