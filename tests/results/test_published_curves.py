"""Rows rebuilt from a figure, and our curve against them."""

import numpy as np
import pytest
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight

import sklearn_transport as st
from sklearn_transport import Published, PublishedCurve

from ..studies import blank, ignoring_our_warnings, make, real_trial

MAICPLUS = {"age": "51.0 (3.25)", "sex_male": "49%", "ecog0": "105 (35%)", "smoke": "58/300"}


def survival_at(curve, times):
    km = SurvfuncRight(curve.time, curve.event)
    return np.append(1, km.surv_prob)[np.searchsorted(km.surv_times, times, "right")]


def cox(first, second, horizon=np.inf):
    time, event = np.append(first.time, second.time), np.append(first.event, second.event)
    arm = np.arange(len(time))[:, None] >= len(first.time)
    fit = PHReg(np.minimum(time, horizon), 1.0 * arm, event * (time <= horizon), ties="efron").fit()
    return np.exp(fit.params[0]), fit.bse[0]


def arm_of(n, scale, rng):
    due, lost = rng.weibull(1.3, n) * scale, np.minimum(rng.uniform(2, 70, n), 36)
    return PublishedCurve(np.minimum(due, lost), due <= lost)


def digitized(curve, rng):
    """Click 150 points with a shaky hand, in any order, in percent."""
    times = rng.permutation(np.linspace(0, 36, 150))
    clicks = 100 * survival_at(curve, times) + rng.normal(0, 0.2, 150)
    at_risk = {t: (curve.time >= t).sum() for t in range(0, 36, 6)}
    return PublishedCurve.from_points(times + rng.normal(0, 0.03, 150), clicks, at_risk), at_risk


@pytest.mark.parametrize(("n", "seed"), [*((200, seed) for seed in range(5)), (1000, 0)])
def test_a_digitized_curve_is_rebuilt(n, seed):
    rng, times = np.random.default_rng(seed), np.linspace(0, 36, 150)
    known, rebuilt = [arm_of(n, scale, rng) for scale in (22, 35)], []
    for curve in known:
        found, at_risk = digitized(curve, rng)
        assert {t: (found.time >= t).sum() for t in at_risk} == at_risk
        assert np.abs(survival_at(found, times + 0.1) - survival_at(curve, times)).max() < 0.02
        rebuilt.append(found)
    assert cox(*rebuilt)[0] == pytest.approx(cox(*known)[0], rel=0.03)


def test_bonners_figure_gives_ipdfromkms_rows():
    points, at_risk = real_trial("bonner_km_points.csv"), real_trial("bonner_km_at_risk.csv")
    curves = [
        PublishedCurve.from_points(
            own["time"], own["percent"], at_risk[at_risk["arm"] == arm].set_index("time")["at_risk"]
        )
        for arm, own in points.groupby("arm", sort=False)
    ]
    np.testing.assert_allclose([c.event.sum() for c in curves], [134, 110], atol=3)
    medians = [SurvfuncRight(c.time, c.event).quantile(0.5) for c in curves]
    np.testing.assert_allclose(medians, [14.8, 25.4], rtol=0.05)
    assert cox(*curves)[0] == pytest.approx(0.717, rel=0.05)


def test_without_covariates_a_comparison_is_coxs(kind, tmp_path):
    rng = np.random.default_rng(0)
    theirs, ours = arm_of(150, 22, rng), arm_of(500, 35, rng)
    model = make(
        kind, design="single_arm", horizon=30, **{"n_bootstrap": 500} if kind == "OR" else {}
    )
    model = st.SurvivalTransporter(model, times=np.arange(3, 30, 3))
    result = model.fit(blank(500), ours.time, event=ours.event).transport(blank(99)).versus(theirs)
    result.save(tmp_path / "r")
    result, (ratio, se) = st.SurvivalResult.load(tmp_path / "r"), cox(theirs, ours, 30)
    assert result.hazard_ratio().estimate == pytest.approx(ratio, rel=0.02)
    assert result.hazard_ratio().se == pytest.approx(se, rel=0.1)
    control = result.curves().query("arm == 0")
    np.testing.assert_allclose(1 - control["risk"], survival_at(theirs, result.times))
    with pytest.raises(ValueError, match="ends at 12"):
        model.transport(blank(99)).versus(PublishedCurve([3, 12], [1, 0]))


def test_maicplus_comparisons():
    trial = real_trial("maicplus_trial.csv")
    alone = real_trial("maicplus_comparator_unanchored.csv")
    both = real_trial("maicplus_comparator_anchored.csv")
    table = st.TargetSummary(300, MAICPLUS, medians={"n_pr_ther": "2 (1–3)"})

    def transported(rows, arm, horizon, **settings):
        model = st.SurvivalTransporter(make("OR", horizon=horizon, n_bootstrap=10, **settings))
        with ignoring_our_warnings():
            model.fit(rows[[*MAICPLUS, "n_pr_ther"]], rows["time"], arm, event=rows["event"])
            return model.transport(table)

    ours = transported(trial[trial["arm"] == "A"], None, 400, design="single_arm")
    unanchored = ours.versus(PublishedCurve(alone["TIME"], alone["EVENT"])).hazard_ratio()
    assert unanchored.estimate == pytest.approx(0.314, rel=0.05)
    ratio, se = cox(
        *(PublishedCurve(*both.loc[both["ARM"] == k, ["TIME", "EVENT"]].T.values) for k in "CB")
    )
    assert ratio == pytest.approx(0.5718, abs=1e-3)
    ours = transported(trial, trial["arm"], 400, treated="A", control="C").hazard_ratio()
    assert ours.versus(Published(ratio, se=se, scale="hazard_ratio")).estimate == pytest.approx(
        0.315, rel=0.05
    )


@pytest.mark.parametrize(
    ("survival", "at_risk", "message"),
    [
        ([0, 0.2, 0.5], {0: 50, 1: 30}, "looks like a risk"),
        ([1, 0.8, 0.5], {0: 50, 1: 60}, "at_risk rises"),
        ([1, 0.8, 0.5], {1: 50}, "at time 0"),
        ([1, 0.8, 0.5], {0: 50, 24: 10}, "same unit"),
    ],
)
def test_a_figure_that_cannot_be_right_is_refused(survival, at_risk, message):
    with pytest.raises(ValueError, match=message):
        PublishedCurve.from_points([0, 1, 2], survival, at_risk)
