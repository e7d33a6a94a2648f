"""The shortcuts for histogram boosting, each against the plain way."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_transport._nuisance import adapter, binning

from ..studies import assert_same, small_study

PROPENSITY = {"propensity": np.random.default_rng(0).uniform(0.3, 0.7, 600)}


pytestmark = pytest.mark.usefixtures("binning_ahead")


@pytest.fixture(scope="module")
def binning_ahead():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(binning, "_BINS_SLOWLY", True)
        yield


def study_as(form):
    study = small_study()
    X = study.X.assign(score=study.X["score"].mask(study.X.index % 9 == 0))
    if form == "categories":
        return study.but(X=X.astype({"sex": "category"}))
    X, target = (table.assign(sex=table["sex"] == "male") for table in (X, study.target))
    if form == "array":
        X, target = X.to_numpy(float), target.to_numpy(float)
    return study.but(X=X, target=target)


@pytest.mark.parametrize(
    ("form", "scaled", "settings"),
    [
        ("categories", False, {}),
        ("numbers", False, {}),
        ("numbers", False, {"max_bins": 255}),
        ("numbers", False, {"monotonic_cst": {"score": -1}}),
        ("numbers", False, {"categorical_features": ["sex"]}),
        ("array", False, {}),
        ("array", True, {}),
    ],
)
def test_shortcuts_change_no_number(form, scaled, settings, monkeypatch):
    learner = HistGradientBoostingClassifier(**{"max_iter": 10, "max_bins": 16, **settings})
    learner = make_pipeline(StandardScaler(), learner) if scaled else learner

    def table():
        return study_as(form).table("EIF", PROPENSITY, shared=[0, 1], outcome_model=learner)

    quick = table()
    monkeypatch.setattr(adapter, "with_weighted_bins", lambda learner: None)
    monkeypatch.setattr(adapter, "ignores_column_names", lambda learner: False)
    assert_same(quick, table(), atol=1e-9)


@pytest.mark.parametrize(
    ("n_rows", "booster"),
    [
        (900, HistGradientBoostingClassifier(early_stopping=True)),
        (900, HistGradientBoostingRegressor(early_stopping=True, validation_fraction=0.3)),
        (900, HistGradientBoostingClassifier(early_stopping=True, validation_fraction=None)),
        (900, HistGradientBoostingClassifier(class_weight={0: 1, 1: 5})),
        (10_000, HistGradientBoostingClassifier()),
        (10_001, HistGradientBoostingClassifier()),
        (210_000, HistGradientBoostingRegressor()),
        (230_000, HistGradientBoostingRegressor()),
    ],
    ids=str,
)
@pytest.mark.parametrize("seed", [3, np.random.RandomState(3)], ids=["number", "stream"])
def test_bins_come_from_the_rows_and_weights_that_the_booster_would_use(n_rows, booster, seed):
    rng = np.random.default_rng(0)
    X, new, weight = rng.normal(size=(n_rows, 2)), rng.normal(size=(500, 2)), rng.random(n_rows)
    y = (X.sum(axis=1) + rng.normal(size=n_rows) > 0).astype(int)
    booster = clone(booster).set_params(max_iter=3, max_bins=8, random_state=seed)
    plain, quick = clone(booster), binning.with_weighted_bins(clone(booster))
    plain.fit(X, y, sample_weight=weight)
    quick.fit(X, y, **{f"{name}__sample_weight": weight for name in quick.named_steps})
    method = "predict_proba" if hasattr(plain, "predict_proba") else "predict"
    np.testing.assert_array_equal(getattr(quick, method)(new), getattr(plain, method)(new))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"max_bins": 1000}, "'max_bins' parameter"),
        ({"categorical_features": ["age"]}, "cardinality <= 16"),
        ({"categorical_features": [0]}, "cardinality <= 16"),
        ({"categorical_features": [True, False, False]}, "cardinality <= 16"),
    ],
)
def test_binning_hides_no_error_of_the_boosters(settings, message):
    learner = HistGradientBoostingClassifier(**{"max_bins": 16, **settings})
    with pytest.raises((TypeError, ValueError), match=f"outcome_model.*{message}"):
        study_as("numbers").table("EIF", PROPENSITY, outcome_model=learner)


def assert_naive_bins(values, counts, n_bins):
    repeated = np.sort(np.repeat(values, counts * ~np.isnan(values)))
    edges = binning._edges(values, counts.astype(float), n_bins)
    if len(set(repeated)) <= n_bins:
        assert edges is None
        return
    places = (divmod(k * len(repeated), n_bins) for k in range(1, n_bins))
    expected = [
        repeated[i] if rest else repeated[i - 1] / 2 + repeated[i] / 2 for i, rest in places
    ]
    np.testing.assert_array_equal(edges, expected)
    numbers = np.where(np.isnan(values), np.nan, np.searchsorted(expected, values))
    np.testing.assert_array_equal(binning._bin_numbers(values, edges), numbers)


@given(
    st.lists(st.tuples(st.floats(allow_subnormal=False), st.integers(0, 3)), min_size=5),
    st.sampled_from([2, 4, 8]),
)
def test_bins_are_the_quantiles_of_repeated_rows_for_any_floats(rows, n_bins):
    assert_naive_bins(*map(np.array, zip(*rows, strict=True)), n_bins)


@pytest.mark.parametrize("extremes", [[0, 0], [0, 1e300], [-1.7e308, 1.7e308], [-np.inf, np.inf]])
def test_all_255_bins_are_right_whatever_the_range(extremes):
    values = np.append(np.random.default_rng(0).normal(size=5000).round(3), extremes)
    # The total shares no factor with 255, so rounding decides no quantile.
    assert_naive_bins(values, np.tile([1, 3], 2501), 255)
