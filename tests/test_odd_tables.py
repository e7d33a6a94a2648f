"""Small, odd tables give finite numbers or one of our own errors, from the whole API."""

import traceback
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

import sklearn_transport
from sklearn_transport import (
    CalibrationSearchCV,
    CellDensityRatio,
    ClassifierDensityRatio,
    EntropyBalancing,
    FillSourceOnly,
    TransportResult,
    TransportWarning,
)

from .studies import GRID, assert_finite, make

PACKAGE = Path(sklearn_transport.__file__).parent
SOUND = [
    [0, 1],
    [1.5],
    ["a", "b", "c"],
    [True, False],
    [-3, 0, 0.1, 7],
    [1e9, 1e9 + 1],
    [0] * 9 + [1],
]
ODD = [
    [1e-300, 0, 1e300],
    [1e-30, 1e-20, 0],
    [2**63 - 1, -(2**63)],
    [0, 1, np.nan],
    [None],
    ["a", None],
    ["a", 1],
    ["1", "2"],
    ["", " "],
    [0, np.inf],
    [pd.NA, 1, 2],
    [(1, 2), (3, 4)],
    [[1], [2]],
    [pd.Timestamp("2020-01-01")],
]
WEIGHTS = [[1], [0, 1, 2], [1, 1000], [1, 10**9]]


@st.composite
def cases(draw):
    """Mostly sound, so that a case gets past ``fit`` with one or two oddities."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))

    def pick(options):
        return options[rng.integers(len(options))]

    def column(pool, n):
        values = pd.Series([pick(pool) for _ in range(n)])
        as_category = rng.random() < 0.15 and not isinstance(pool[0], list)
        return values.astype("category") if as_category else values

    def pool(sound):
        return pick(ODD + SOUND if rng.random() < 0.06 else sound)

    def per_row(n, **sound):
        return {name: column(pool(p), n) for name, p in sound.items() if rng.random() < 0.25}

    n, n_target = pick([2, 5, 12, 12, 30, 30, 60]), pick([1, 2, 9, 30])
    pools = {f"x{i}": pool(SOUND) for i in range(rng.integers(4))}
    shared = [name for name in pools if rng.random() < 0.7]
    sampling = {
        "sample_weight": [*WEIGHTS, [1e-9, 0.3]],
        "counts": WEIGHTS,
        "clusters": [range(8), range(2)],
    }
    return {
        "X": pd.DataFrame({name: column(p, n) for name, p in pools.items()}, index=range(n)),
        "y": column(pool([[0, 1], [0, 0, 0, 1], [0, 1, 2.5], [-1e6, 0, 1e6], [1e-9, 0, 3e-9]]), n),
        "treatment": column(pool([[0, 1], [0, 1, 1]]), n),
        "fit": per_row(n, propensity=[[0.5], [0.4, 0.6], [1e-9, 0.5, 0.9]], **sampling),
        "partition": column(pool([[0, 1], [0, 1, 2]]), n),
        "target": pd.DataFrame(
            {name: column(pool([pools[name]]), n_target) for name in shared}, index=range(n_target)
        ),
        "transport": per_row(n_target, groups=[["g", "h"], range(9)], **sampling),
        "settings": {
            "shared": shared,
            "gamma1": pick([1, 1, 1.1, 1e-6, 1e9]),
            "tilt": pick([None] * 5 + ["standardized"]),
        },
        "pseudo_outcome": pick(["regression", "ipw", "aipw"]),
        "ratio": pick([EntropyBalancing(), CellDensityRatio(), ClassifierDensityRatio()]),
        "search": {
            "match": pick(["effect", "arms"]),
            "reference": pick(["difference_in_means", "regression"]),
            "size_matching": pick(["subsample", "rescale"]),
        },
        "options": {
            "scale": pick(["difference", "risk_ratio", "odds_ratio"]),
            "multiplicity": pick([None, "bonferroni", "max_t"]),
        },
    }


@contextmanager
def only_our_errors():
    """Stop the block at an error from a ``raise`` of ours; let any other fail the test."""
    with warnings.catch_warnings(action="ignore", category=TransportWarning):
        try:
            yield
        except (ValueError, TypeError) as error:
            last = traceback.extract_tb(error.__traceback__)[-1]
            if not (Path(last.filename).is_relative_to(PACKAGE) and last.line.startswith("raise")):
                raise
            if type(error.__cause__) is np.linalg.LinAlgError:
                raise


def use(result, case, folder):
    assert_finite(result.to_frame())
    assert_finite(result.arm_means())
    assert repr(result)
    result.save(folder / "result")
    assert TransportResult.load(folder / "result").to_frame().equals(result.to_frame())
    with only_our_errors():
        assert not result.to_frame(**case["options"]).isna().any(axis=None)
        assert len(result.verdict(**case["options"])) == len(
            result.tipping_point(**case["options"])
        )


def model_for(kind, case):
    own = {
        "OR": {"n_bootstrap": 20},
        "EIF": {"cv": 2, "density_ratio": case["ratio"]},
        "DR": {"cv": 2},
    }[kind]
    own |= {} if kind == "DR" else {"pseudo_outcome": case["pseudo_outcome"]}
    return make(kind, **case["settings"], **own)


@settings(max_examples=40)
@given(case=cases())
def test_transporters(kind, case, tmp_path):
    trial, target = (case["X"], case["y"], case["treatment"]), case["target"]
    with only_our_errors():
        model = model_for(kind, case).fit(*trial, **case["fit"])
        with only_our_errors():
            assert np.isfinite(model.predict(target)).all()
        with only_our_errors():
            assert np.isfinite(model.score(*trial, propensity=case["fit"].get("propensity")))
        with only_our_errors():
            assert not np.isinf(model.diagnose(target)["effective_sample_size"]).any()
        use(model.transport(target, gamma0=GRID, **case["transport"]), case, tmp_path)


@settings(max_examples=20)
@given(case=cases(), n_target=st.sampled_from([None, 1, 20, 10**9]))
def test_search(kind, case, n_target, tmp_path):
    search = CalibrationSearchCV(
        model_for(kind, case), {"gamma0": GRID, "gamma1": GRID}, random_state=0, **case["search"]
    )
    arguments = {"partition": case["partition"], "n_target": n_target, **case["fit"]}
    with only_our_errors():
        search.fit(case["X"], case["y"], case["treatment"], **arguments)
        assert_finite(pd.DataFrame(search.cv_results_))
        use(search.transport(case["target"], **case["transport"]), case, tmp_path)


@settings(max_examples=40)
@given(case=cases())
def test_density_ratios_and_fill(case):
    X, target = case["X"], case["target"]
    with only_our_errors():
        weights = case["ratio"].fit(X[list(target)], target).predict(X[list(target)])
        assert np.isfinite(weights).all()
    with only_our_errors():
        filled = FillSourceOnly([name for name in X if name not in target]).fit(X).transform(target)
        assert list(filled) == list(X)
