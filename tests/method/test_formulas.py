"""Each estimator against a naive rewrite or a closed form."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import root
from sklearn.model_selection import PredefinedSplit

from ..studies import SHARED, Study, assert_same, discrete_study, logistic, make, small_study

SATURATED = logistic(C=1e9, solver="newton-cholesky", tol=1e-12)
BINOMIAL, GAUSSIAN, POISSON = sm.families.Binomial(), sm.families.Gaussian(), sm.families.Poisson()


def matrix(table):
    return sm.add_constant(pd.get_dummies(table, drop_first=True).to_numpy(float))


def glm(family, rows, y, weights=None):
    return sm.GLM(y, rows, family, var_weights=weights).fit(tol=1e-12).predict


def balancing(rows, base, wanted):
    rows_scale = np.abs(rows).max(axis=0)
    solution = root(
        lambda b: (base * np.exp(rows / rows_scale @ b)) @ rows - wanted,
        np.zeros(rows.shape[1]),
        tol=1e-13,
    )
    return lambda new: np.exp(new / rows_scale @ solution.x)


def naive_arm(kind, study, arm, gamma, train, test, propensity, weight, target_weight, pseudo):
    """Return the held-out scores and the target's m(V), straight from the formulas."""
    X, V, T = matrix(study.X), matrix(study.X[SHARED]), matrix(study.target)
    y, inverse = study.y, (study.a == arm) / (propensity if arm else 1 - propensity)
    own, t = train & (study.a == arm), gamma**study.y
    is_binary = set(y) == {0, 1}
    wanted = np.average(T, axis=0, weights=target_weight)
    base = weight[train] / weight[train].sum()
    if kind == "DR":
        m = glm(BINOMIAL if is_binary else GAUSSIAN, V[own], y[own], (weight * t * inverse)[own])
        h = balancing(V[train], base * (t * inverse)[train], wanted)
        return (h(V) * inverse * t * (y - m(V)))[test], m(T)
    w = balancing(V[train], base, wanted)(V)
    if is_binary:
        mu = glm(BINOMIAL, X[own], y[own], (weight * inverse)[own])(X)
        response = {"regression": mu, "ipw": inverse * y, "aipw": mu + inverse * (y - mu)}[pseudo]
        rho = glm(
            BINOMIAL if pseudo == "regression" else GAUSSIAN,
            V[train],
            response[train],
            weight[train],
        )
        score = w * gamma / (gamma * rho(V) + 1 - rho(V)) ** 2 * (inverse * (y - mu) + mu - rho(V))
        return score[test], gamma * rho(T) / (gamma * rho(T) + 1 - rho(T))
    m_x = glm(GAUSSIAN, X[own], y[own], (weight * t * inverse)[own])(X)
    d_x = glm(POISSON, X[own], t[own], (weight * inverse)[own])(X)
    d_v = glm(POISSON, V[train], d_x[train], weight[train])(V)
    m = glm(GAUSSIAN, V[train], m_x[train], (weight * d_x)[train])

    def bracket(m_v):
        q = d_x * (m_x - m_v)
        return inverse * (t * (y - m_v) - q) + q

    if pseudo == "ipw":
        m = glm(GAUSSIAN, V[own], y[own], (weight * t * inverse)[own])
    elif pseudo == "aipw":
        m = glm(GAUSSIAN, V[train], (m(V) + bracket(m(V)) / d_v)[train], (weight * d_v)[train])
    return (w / d_v * bracket(m(V)))[test], m(T)


def clustered_variance(values, weight, cluster):
    influence = weight * (values - np.average(values, weights=weight)) / weight.sum()
    if cluster is None:
        return np.sum(influence**2)
    sums = np.bincount(cluster, influence)
    return np.sum(sums**2) * len(sums) / (len(sums) - 1)


@pytest.mark.parametrize("design", ["plain", "weighted", "clustered"])
@pytest.mark.parametrize("binary", [True, False], ids=["binary", "continuous"])
@pytest.mark.parametrize(
    ("kind", "pseudo"),
    [(k, p) for k in ("OR", "EIF") for p in ("regression", "ipw", "aipw")] + [("DR", None)],
)
def test_matches_a_naive_rewrite(kind, pseudo, binary, design):
    study, rng, gammas = small_study(900, binary=binary), np.random.default_rng(1), (0.7, 1.6)
    propensity = rng.uniform(0.4, 0.6, 900)
    weight, target_weight = (
        rng.uniform(0.5, 2, n) if design != "plain" else np.ones(n) for n in (900, 300)
    )
    cluster, target_cluster = (
        np.arange(n) // 3 if design == "clustered" else None for n in (900, 300)
    )
    fold = np.arange(900) // 3 % 3
    splits = [(fold >= 0, fold < 0)] if kind == "OR" else [(fold != k, fold == k) for k in range(3)]
    scores, outcomes = np.zeros((2, 900)), np.zeros((2, 300))
    for train, test in splits:
        for arm, gamma in enumerate(gammas):
            arguments = (train, test, propensity, weight, target_weight, pseudo)
            scores[arm, test], outcome = naive_arm(kind, study, arm, gamma, *arguments)
            outcomes[arm] += outcome / len(splits)

    settings = {"n_bootstrap": 0} if kind == "OR" else {"cv": PredefinedSplit(fold)}
    settings |= {"pseudo_outcome": pseudo} if pseudo else {}
    fit = {"propensity": propensity, "sample_weight": weight, "clusters": cluster}
    model = study.fit(kind, fit, gamma0=gammas[0], gamma1=gammas[1], **settings)
    row = (
        model.transport(study.target, sample_weight=target_weight, clusters=target_cluster)
        .to_frame()
        .iloc[0]
    )
    expected = np.average(outcomes, 1, target_weight) + np.average(scores, 1, weight)
    np.testing.assert_allclose(row[["mean0", "mean1"]], expected, atol=1e-6)
    np.testing.assert_allclose(model.predict_outcomes(study.target), outcomes.T, atol=1e-6)
    np.testing.assert_allclose(model.predict(study.target), outcomes[1] - outcomes[0], atol=1e-6)
    if kind != "OR":
        variance = clustered_variance(scores[1] - scores[0], weight, cluster)
        variance += clustered_variance(outcomes[1] - outcomes[0], target_weight, target_cluster)
        assert row["se"] == pytest.approx(np.sqrt(variance), rel=1e-6)


@pytest.mark.parametrize("binary", [True, False], ids=["binary", "continuous"])
def test_sharing_every_covariate_matches_a_naive_rewrite(binary):
    """With V = X, each outcome model is asked about its own arm's held-out rows alone."""
    study, gammas = small_study(900, binary=binary), (0.7, 1.6)
    X, y, T = matrix(study.X[SHARED]), study.y, matrix(study.target)
    propensity, fold = np.random.default_rng(1).uniform(0.4, 0.6, 900), np.arange(900) % 3
    scores, outcomes = np.zeros((2, 900)), np.zeros((2, 300))
    for k, arm in np.ndindex(3, 2):
        train, t = fold != k, gammas[arm] ** y
        own = train & (study.a == arm)
        inverse = (study.a == arm) / (propensity if arm else 1 - propensity)
        w = balancing(X[train], 1 / train.sum(), T.mean(axis=0))(X)
        if binary:
            mu = glm(BINOMIAL, X[own], y[own], inverse[own])
            score = w * gammas[arm] / (gammas[arm] * mu(X) + 1 - mu(X)) ** 2 * (y - mu(X))
            outcomes[arm] += gammas[arm] * mu(T) / (gammas[arm] * mu(T) + 1 - mu(T)) / 3
        else:
            m = glm(GAUSSIAN, X[own], y[own], (t * inverse)[own])
            score = w / glm(POISSON, X[own], t[own], inverse[own])(X) * t * (y - m(X))
            outcomes[arm] += m(T) / 3
        scores[arm, ~train] = (inverse * score)[~train]

    model = make("EIF", gamma0=gammas[0], gamma1=gammas[1], cv=PredefinedSplit(fold))
    model.fit(study.X[SHARED], y, study.a, propensity=propensity)
    row = model.transport(study.target).to_frame().iloc[0]
    expected = outcomes.mean(axis=1) + scores.mean(axis=1)
    np.testing.assert_allclose(row[["mean0", "mean1"]], expected, atol=1e-6)
    variance = np.var(scores[1] - scores[0]) / 900 + np.var(outcomes[1] - outcomes[0]) / 300
    assert row["se"] == pytest.approx(np.sqrt(variance), rel=1e-6)


def test_normal_outcome_shifts_by_variance_times_log_gamma(kind):
    rng, n, sigma = np.random.default_rng(0), 40_000, 1.5
    X = pd.DataFrame({"v": rng.normal(size=n), "z": rng.normal(size=n)})
    a = rng.integers(2, size=n)
    y = 1 + X["v"] + a + sigma * (0.6 * X["z"] + 0.8 * rng.normal(size=n))
    study = Study(X, y, a, X[["v"]][:1000] * 0.5)
    gammas = np.array([0.7, 1, 1.4])
    result = study.result(kind, transport={"gamma0": 1, "gamma1": gammas}, shared=["v"])
    assert (np.abs(result.estimate - 1 - sigma**2 * np.log(gammas)) < 3 * result.se).all()
    np.testing.assert_allclose(
        result.estimate - result.estimate[1], sigma**2 * np.log(gammas), atol=0.03
    )


@pytest.mark.parametrize("pseudo", ["regression", "ipw", "aipw"])
@pytest.mark.parametrize("kind", ["OR", "EIF"])
def test_general_outcome_code_gives_the_binary_closed_forms(kind, pseudo):
    study = discrete_study()
    settings = {"shared": ["v"], "pseudo_outcome": pseudo, "propensity_model": SATURATED}
    settings |= {"n_bootstrap": 5} if kind == "OR" else {}
    general = study.table(kind, tilt=lambda y, V: y, **settings)
    assert_same(general, study.table(kind, **settings), atol=1e-5)


def test_a_tilt_that_varies_with_v_gives_each_level_its_own_gamma(kind):
    study, powers = discrete_study(), {"v0": 0.0, "v1": 1.0, "v2": 2.0}
    common = {"shared": ["v"], "propensity_model": SATURATED} | (
        {"n_bootstrap": 0} if kind == "OR" else {}
    )
    varying = study.fit(kind, gamma1=2, tilt=lambda y, V: y * V["v"].map(powers), **common)
    for level, power in powers.items():
        rows = pd.DataFrame({"v": [level]})
        plain = study.fit(kind, gamma1=2**power, **common)
        np.testing.assert_allclose(varying.predict(rows), plain.predict(rows), atol=1e-6)


@pytest.mark.parametrize("scale", [1e-60, 1e60])
def test_the_outcome_scale_does_not_matter(kind, scale):
    study = small_study(binary=False)
    transport = {"groups": study.target["sex"]}
    plain = study.result(kind, transport=transport, tilt="standardized").to_frame(
        multiplicity="max_t"
    )
    scaled = study.but(y=study.y * scale).result(kind, transport=transport, tilt="standardized")
    assert_same(
        scaled.to_frame(multiplicity="max_t").drop(columns="group") / scale, plain, atol=1e-5
    )


def test_a_large_offset_in_the_outcome_does_not_overflow(kind):
    study = small_study(binary=False)
    shifted = study.but(y=study.y + 1e6).table(kind)
    assert_same(shifted, study.table(kind), atol=1e-5, columns=["estimate", "se"])


def test_score_is_the_weighted_error_of_the_untilted_projection(kind):
    study, held_out = small_study(), small_study(200, seed=1)
    held_out = held_out.but(X=held_out.X.assign(age=held_out.X["age"].clip(25, 65)))
    rho = study.fit(kind).predict_outcomes(held_out.X)[np.arange(200), held_out.a]
    propensity, counts = np.linspace(0.3, 0.7, 200), np.arange(200) % 3
    weights = counts / np.where(held_out.a, propensity, 1 - propensity)
    score = study.fit(kind, gamma1=3).score(
        held_out.X, held_out.y, held_out.a, propensity=propensity, counts=counts
    )
    assert score == pytest.approx(-np.average((held_out.y - rho) ** 2, weights=weights))


def test_each_group_gets_what_it_would_alone(kind):
    study = discrete_study(6000)
    groups = np.where(np.arange(500) % 3, study.target["v"], "mixed")
    model = make(kind, shared=["v"]).fit(
        study.X,
        study.y,
        study.a,
        propensity=study.X["cell"].map(pd.Series(study.a).groupby(study.X["cell"]).mean()),
    )
    together = model.transport(study.target, gamma1=[0.5, 2], groups=groups).to_frame()
    for name, rows in together.groupby("group"):
        alone = model.transport(study.target[groups == name], gamma1=[0.5, 2]).to_frame()
        assert_same(
            rows, alone, atol=1e-9, columns=["estimate"] if kind == "OR" else ["estimate", "se"]
        )
