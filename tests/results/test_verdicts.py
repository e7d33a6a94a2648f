"""Every verdict, and the tipping point."""

import numpy as np
import pytest
from scipy.special import expit

from sklearn_transport import gamma_grid

from ..studies import Study, small_study, warns

AXIS = np.array([0.25, 0.8, 1.01, 4])  # without 1


def result_with_log_odds(kind, log_odds):
    treated = round(2000 * expit(log_odds))
    study = Study(np.zeros((4, 1)), [0, 1, 0, 1], [0, 0, 1, 1], np.zeros((1, 1)))
    model = study.fit(kind, {"counts": [1000, 1000, 2000 - treated, treated]}, shared=None)
    return model.transport(study.target, gamma1=AXIS)


@pytest.mark.parametrize(
    ("log_odds", "region", "verdict"),
    [
        (0.23, [1.01, 4], "insensitive"),
        (0.23, [0.25, 0.8], "loses_significance"),
        (0.23, [0.25, 1.01], "reverses"),
        (-0.23, [4], "reverses"),
        (0, [1.01], "insensitive"),
        (0, [1.01, 4], "sensitive_positive"),
        (0, [0.25, 1.01], "sensitive_negative"),
        (0, [0.25, 4], "sensitive_either"),
        (0.23, [], "undetermined"),
    ],
)
def test_verdicts(kind, log_odds, region, verdict):
    result, mask = result_with_log_odds(kind, log_odds), np.isin(AXIS, region)
    row, inside = result.verdict(mask[None]).iloc[0], result.to_frame()[mask]
    assert row["verdict"] == verdict
    np.testing.assert_array_equal(
        [row["ci_low"], row["ci_high"]], [inside["ci_low"].min(), inside["ci_high"].max()]
    )


def test_one_one_alone_is_undetermined(kind):
    study = small_study()
    assert study.fit(kind).transport(study.target).verdict()["verdict"].item() == "undetermined"
    with pytest.raises(ValueError, match=r"boolean mask of shape \(3, 3\)"):
        study.result(kind).verdict(np.ones((2, 2), dtype=bool))


ODDS = {"scale": "odds_ratio", "multiplicity": "max_t"}


@pytest.mark.parametrize(
    ("arms", "options"), [("positive", {}), ("negative", {}), ("negative", ODDS), ("null", ODDS)]
)
def test_interval_touches_the_null_at_the_tipping_point(kind, arms, options):
    study, grid = small_study(), gamma_grid(4)
    a = {"positive": study.a, "negative": 1 - study.a, "null": np.roll(study.a, 2)}[arms]
    model, groups = study.but(a=a).fit(kind), study.target["sex"]
    tips = model.transport(study.target, gamma0=grid, gamma1=grid, groups=groups).tipping_point(
        **options
    )
    null = float("scale" in options)
    for number, (_, tip, gamma0, gamma1) in tips.iterrows():
        assert max(gamma0, gamma1) == pytest.approx(tip)
        there = model.transport(study.target, gamma0=gamma0, gamma1=gamma1, groups=groups)
        ends = np.array(there.confidence_interval(**options))[:, number]
        assert np.abs(ends - null).min() < 0.005 * np.ptp(ends)
        box = gamma_grid(tip**0.95, num=3)
        inside = model.transport(study.target, gamma0=box, gamma1=box, groups=groups)
        assert inside.verdict(**options)["verdict"][number] == "insensitive"


def test_tipping_point_beyond_the_grid(kind):
    study, grid = small_study(), gamma_grid(1.01, num=3)
    model = study.fit(kind)
    assert (
        model.transport(study.target, gamma0=grid, gamma1=grid)
        .tipping_point()
        .isna()
        .all(axis=None)
    )
    with warns("does not reach both corners"):
        model.transport(study.target, gamma1=gamma_grid(4)).tipping_point()


def test_gamma_grid():
    grid = gamma_grid(1.2)
    assert (len(grid), grid[20], grid[-1], grid[0]) == (41, 1, 1.2, 1 / 1.2)
    np.testing.assert_allclose(np.diff(np.log(grid)), np.log(1.2) / 20)
    with pytest.raises(ValueError, match="num must be odd"):
        gamma_grid(2, num=4)
    with pytest.raises(ValueError, match="above 1"):
        gamma_grid(0.5)
