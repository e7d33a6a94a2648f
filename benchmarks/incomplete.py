"""Simulated studies that lost people, or whose target is a table. Each has its exact effect."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from sklearn_transport import TargetSummary

from .designs import NODES, WEIGHTS, Study, binary_truth, linear

BY_Z = np.array([0.2, 1.3])  # the source-only covariate's log-odds, by arm


def _lossy_trial(seed, n=600):
    """Follow-up ends at 1, by when the event has come with the chance that `linear` and z give."""
    rng = np.random.default_rng(seed)
    X, a = pd.DataFrame(rng.normal(size=(n, 2)), columns=["v", "z"]), rng.integers(2, size=n)
    time = np.exp(rng.logistic(size=n) - _log_odds(X["v"], a) - BY_Z[a] * X["z"]).to_numpy()
    return rng, X, a, time, pd.DataFrame({"v": rng.normal(0.5, 1, 600)})


def _log_odds(v, arm):
    return linear(v / 2, arm)


def missing_outcome(seed, gammas):
    """A third are lost, above all those with high z."""
    rng, X, a, time, target = _lossy_trial(seed)
    known = rng.random(len(a)) < expit(0.9 - 0.8 * X["z"])
    truth = [binary_truth(_log_odds, pair, BY_Z) for pair in gammas]
    study = Study(X, np.where(known, time <= 1, np.nan), a, target, truth)
    study.settings, study.kept, study.kept_y = {"dropout_model": "auto"}, known, time <= 1
    return study


def censored(seed, gammas, estimand):
    """The hazard of censoring rises with z."""
    rng, X, a, time, target = _lossy_trial(seed)
    lost = rng.exponential(2 * np.exp(-0.5 * X["z"]))
    if estimand == "risk":
        truth, plain = [binary_truth(_log_odds, pair, BY_Z) for pair in gammas], time <= 1
    else:
        truth, plain = [_restricted_mean_truth(pair) for pair in gammas], np.minimum(time, 1)
    study = Study(X, np.minimum(time, lost), a, target, truth, {"event": time <= lost})
    study.settings = {"dropout_model": "auto", "horizon": 1, "estimand": estimand}
    study.kept, study.kept_y = lost >= np.minimum(time, 1), plain
    return study


@cache
def _restricted_mean_truth(gammas):
    noise = logit((np.arange(1000) + 0.5) / 1000)

    def mean_given_v(function, v, arm):
        times = np.exp(noise - (_log_odds(v, arm)[:, None] + BY_Z[arm] * NODES)[..., None])
        return function(np.minimum(times, 1)).mean(axis=2) @ WEIGHTS

    first, second = (
        np.mean([mean_given_v(f, NODES, a) @ WEIGHTS for a in (0, 1)]) for f in (abs, np.square)
    )
    slopes, v = np.log(gammas) / np.sqrt(second - first**2), 0.5 + NODES
    control, treated = (
        mean_given_v(lambda y, k=k: y * np.exp(k * y), v, arm)
        / mean_given_v(lambda y, k=k: np.exp(k * y), v, arm)
        for arm, k in enumerate(slopes)
    )
    return (treated - control) @ WEIGHTS


def summarised(seed, gammas, n, curvature=0.0, sd=0.8, with_sds=True):
    """The effect rises with v and with u, a share. Given them, Y is normal with variance 1."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {"v": rng.normal(size=1000), "u": rng.random(1000) < 0.5, "z": rng.normal(size=1000)}
    )
    a, v = rng.integers(2, size=1000), X["v"]
    y = (
        0.5 * v
        + a * (0.3 + 0.5 * v + 0.5 * X["u"] + curvature * v**2)
        + 0.6 * X["z"]
        + rng.normal(0, 0.8, 1000)
    )
    people = pd.DataFrame({"v": rng.normal(0.3, sd, n), "u": rng.random(n) < 0.6})
    target = TargetSummary(n, people.mean(), sds={"v": people["v"].std()} if with_sds else None)
    effect = 0.3 + 0.15 + 0.3 + curvature * (0.09 + sd**2)
    study = Study(X, y, a, target, [effect + np.log(g1 / g0) for g0, g1 in gammas])
    study.settings = {"shared": ["v", "u"]}
    return study
