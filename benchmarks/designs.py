"""Simulated studies for the coverage benchmark, each with its exact effect."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import ttest_ind
from statsmodels.stats.proportion import confint_proportions_2indep

from sklearn_transport.datasets import make_turnout_simulation

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(120)
WEIGHTS /= WEIGHTS.sum()


@dataclass
class Study:
    X: pd.DataFrame
    y: np.ndarray
    treatment: np.ndarray
    target: pd.DataFrame
    truth: float
    fit: dict = field(default_factory=dict)
    transport: dict = field(default_factory=dict)
    textbook: tuple | None = None  # its interval, where there is one
    settings: dict = field(default_factory=dict)  # of the estimator
    kept: np.ndarray | None = None  # who was not lost
    kept_y: np.ndarray | None = None  # the outcome of an analysis that drops the rest


def turnout(seed, gammas, n_source, n_target, scenario):
    """The paper's design with its known propensity. Main effects are wrong for it."""
    pair = dict(zip(("gamma0", "gamma1"), gammas, strict=True))
    s = make_turnout_simulation(n_source, n_target, scenario=scenario, random_state=seed, **pair)
    return Study(s.X, s.y, s.treatment, s.target, s.effect, {"propensity": s.propensity})


def _covariates(rng, n_source, n_target, target_sd=1.0):
    X = pd.DataFrame({"v": rng.normal(size=n_source), "z": rng.normal(size=n_source)})
    return X, pd.DataFrame({"v": rng.normal(0.5, target_sd, n_target)})


def binary_truth(log_odds, gammas, noise_sd, target_sd=1.0):
    """Integrate over the target's v, and over the normal noise in the log-odds."""
    v, means = 0.5 + target_sd * NODES, []
    for arm, gamma in enumerate(gammas):
        rho = expit(log_odds(v, arm)[:, None] + np.broadcast_to(noise_sd, 2)[arm] * NODES) @ WEIGHTS
        means.append(gamma * rho / (gamma * rho + 1 - rho) @ WEIGHTS)
    return means[1] - means[0]


def linear(v, arm):
    return -0.3 + 0.4 * v + arm * (0.3 + 0.6 * v)


def curved(v, arm):
    return -0.3 + 0.4 * v + arm * (2 * np.cos(2 * v) - 0.5 * v)


def binary(seed, gammas, log_odds=linear, n_source=2000, n_target=2000, target_sd=1.0):
    rng = np.random.default_rng(seed)
    X, target = _covariates(rng, n_source, n_target, target_sd)
    a = rng.integers(2, size=n_source)
    y = rng.random(n_source) < expit(log_odds(X["v"], a) + 0.7 * X["z"])
    return Study(X, y, a, target, binary_truth(log_odds, gammas, 0.7, target_sd))


def curved_with_squares(seed, gammas):
    """The target's v has another spread, which balancing can match only if it has v²."""
    study = binary(seed, gammas, curved, n_source=4000, target_sd=0.6)
    study.X, study.target = (t.assign(square=t["v"] ** 2) for t in (study.X, study.target))
    return study


def clustered(seed, gammas, n_clusters, declared=True):
    """Clusters of 20 are randomised whole, and share a normal shift in the log-odds."""
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(n_clusters), 20)
    X, target = _covariates(rng, len(cluster), 2000)
    a = rng.permutation(np.arange(n_clusters) % 2)[cluster]
    shift = rng.normal(0, 0.8, n_clusters)[cluster]
    y = rng.random(len(a)) < expit(linear(X["v"], a) + 0.7 * X["z"] + shift)
    truth = binary_truth(linear, gammas, np.hypot(0.7, 0.8))
    return Study(X, y, a, target, truth, {"clusters": cluster} if declared else {})


def few_clusters(seed, gammas):
    """The target is like the trial, so the textbook's t test on cluster means applies."""
    study = clustered(seed, gammas, 20)
    study.target = study.target - 0.5
    study.truth = binary_truth(lambda v, arm: linear(v - 0.5, arm), gammas, np.hypot(0.7, 0.8))
    means, arm = np.reshape(study.y, (20, 20)).mean(axis=1), study.treatment[::20]
    study.textbook = ttest_ind(means[arm == 1], means[arm == 0]).confidence_interval()
    return study


def rare_events(seed, gammas):
    """40 people an arm, at rates of 7% and 1%. A trial with no event at all is drawn again."""
    rng, a, y = np.random.default_rng(seed), np.repeat([0, 1], 40), np.zeros(80)
    X, target = (pd.DataFrame({"v": rng.normal(size=n)}) for n in (80, 2000))
    while not y.any():
        y = rng.random(80) < np.where(a, 0.01, 0.07)
    newcombe = confint_proportions_2indep(y[40:].sum(), 40, y[:40].sum(), 40, method="newcomb")
    return Study(X, y, a, target, -0.06, textbook=newcombe)


def few_rows(seed, gammas):
    """10 people an arm and a normal outcome, against Welch's interval."""
    rng, a = np.random.default_rng(seed), np.repeat([0, 1], 10)
    X, target = (pd.DataFrame({"v": rng.normal(size=n)}) for n in (20, 2000))
    y = 0.5 * X["v"].to_numpy() + a + rng.normal(size=20)
    welch = ttest_ind(y[10:], y[:10], equal_var=False).confidence_interval()
    return Study(X, y, a, target, 1.0, textbook=welch)


def wavy(seed, gammas):
    """A numeric effect of 2 cos(2v), and a narrow target that sits on one of its troughs."""
    rng = np.random.default_rng(seed)
    X, target = (
        pd.DataFrame({"v": rng.normal(size=2000)}),
        pd.DataFrame({"v": rng.normal(1, 0.5, 2000)}),
    )
    a = rng.integers(2, size=2000)
    y = 2 * a * np.cos(2 * X["v"]) + rng.normal(size=2000)
    return Study(X, y, a, target, 2 * np.cos(2) * np.exp(-0.5))


def interacting(seed, gammas):
    """The effect follows the product of two covariates, which go together in the target alone."""
    rng = np.random.default_rng(seed)
    X, a = pd.DataFrame(rng.normal(size=(2000, 2)), columns=["v", "u"]), rng.integers(2, size=2000)
    target = pd.DataFrame(
        rng.multivariate_normal([0, 0], [[0.7, 0.35], [0.35, 0.7]], 2000), columns=["v", "u"]
    )
    return Study(X, 0.3 * a * X["v"] * X["u"] + X["v"] + rng.normal(size=2000), a, target, 0.105)


def survey(seed, gammas):
    """A survey of about 300 that is nine times as likely to reach people with high v."""
    study = binary(seed, gammas, n_source=5000, n_target=600)
    chance = np.where(study.target["v"] > 0.5, 0.9, 0.1)
    reached = np.random.default_rng([seed, 1]).random(600) < chance
    study.target, study.transport = study.target[reached], {"sample_weight": 1 / chance[reached]}
    return study


def normal(seed, gammas, curvature=0.0, target_sd=1.0):
    """Given v, Y is normal with variance 1, so the tilt adds log Γ to its mean."""
    rng = np.random.default_rng(seed)
    X, target = _covariates(rng, 2000, 2000, target_sd)
    a, v = rng.integers(2, size=2000), X["v"]
    y = 0.5 * v + a * (0.3 + 0.3 * v + curvature * v**2) + 0.6 * X["z"] + rng.normal(0, 0.8, 2000)
    truth = 0.45 + curvature * (0.25 + target_sd**2) + np.log(gammas[1] / gammas[0])
    return Study(X, y, a, target, truth)
