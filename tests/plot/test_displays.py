"""The displays draw the result's numbers, and label them."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest

from sklearn_transport import (
    BalanceDisplay,
    CalibrationRegionDisplay,
    ForestDisplay,
    SensitivityDisplay,
)

from ..studies import GRID, SEARCH, small_study

STUDY = small_study()
AWKWARD = np.where(STUDY.target["age"] > 50, "<b>", "$5-$10")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def legend_of(display):
    display.figure_.canvas.draw()
    return [text.get_text() for text in display.ax_.get_legend().get_texts()]


@pytest.mark.parametrize("scale", ["difference", "odds_ratio"])
def test_sensitivity_surface(scale):
    result = STUDY.result("OR", transport={"gamma0": [4, 1, 0.25], "gamma1": [0.25, 1, 2, 4]})
    _, ax = plt.subplots()
    display = SensitivityDisplay.from_result(result, ax=ax, scale=scale)
    table = result.to_frame(scale=scale).pivot(index="gamma1", columns="gamma0", values="estimate")
    np.testing.assert_array_equal(ax.collections[0].get_array(), table)
    assert (display.ax_, ax.get_xscale(), ax.get_yscale()) == (ax, "log", "log")
    assert {"Significantly positive", "Significantly negative"} < set(legend_of(display))


def test_sensitivity_with_a_region_and_groups():
    search = STUDY.fit(SEARCH)
    with pytest.raises(ValueError, match=r"Choose one of '\$5-\$10', '<b>' with group="):
        SensitivityDisplay.from_estimator(search, STUDY.target, groups=AWKWARD)
    display = SensitivityDisplay.from_estimator(
        search, STUDY.target, groups=AWKWARD, group="$5-$10"
    )
    assert any(text.startswith("Calibrated region") for text in legend_of(display))
    assert display.ax_.get_title() == r"\$5-\$10"


def test_sensitivity_curve(kind):
    model = STUDY.fit(kind)
    display = SensitivityDisplay.from_estimator(model, STUDY.target, gamma1=GRID)
    expected = model.transport(STUDY.target, gamma1=GRID).estimate
    np.testing.assert_array_equal(display.ax_.lines[0].get_xydata().T, [GRID, expected])
    with pytest.raises(ValueError, match="more than one pair"):
        SensitivityDisplay.from_estimator(model, STUDY.target)


def test_calibration_region():
    search = STUDY.fit(SEARCH, {"partition": AWKWARD.repeat(2)})
    display = CalibrationRegionDisplay.from_estimator(search)
    assert legend_of(display)[:3] == [
        r"To \$5-\$10",
        "To <b>",
        "Calibrated region (union, the whole grid)",
    ]
    drawn = ~np.ma.getmaskarray(display.ax_.collections[0].get_array())
    np.testing.assert_array_equal(drawn.T.ravel(), search.cv_results_["split0_overlap"])
    alone = CalibrationRegionDisplay.from_result(search.transport(STUDY.target))
    np.testing.assert_array_equal(alone.region, search.region_)


@pytest.mark.parametrize("scale", ["difference", "risk_ratio"])
def test_forest_side_by_side(scale):
    results = [STUDY.result(kind, transport={"groups": AWKWARD}) for kind in ("OR", "EIF")]
    display = ForestDisplay.from_result(results, sort=False, scale=scale)
    assert [label.get_text() for label in display.ax_.get_yticklabels()] == [r"\$5-\$10", "<b>"]
    assert legend_of(display)[:2] == ["OR at (1, 1)", "EIF at (1, 1)"]
    at_one = results[1].to_frame(scale=scale).query("gamma0 == gamma1 == 1")
    thick = np.array(display.ax_.collections[1].get_segments())[2:, :, 0]
    np.testing.assert_allclose(thick, at_one[["ci_low", "ci_high"]])


def test_forest_labels_do_not_collide_with_159_groups():
    display = ForestDisplay.from_estimator(
        STUDY.fit("OR"), STUDY.target, groups=np.arange(300) % 159
    )
    display.figure_.canvas.draw()
    boxes = [label.get_window_extent() for label in display.ax_.get_yticklabels()]
    assert len(boxes) == 159
    assert not any(box.overlaps(below) for box, below in zip(boxes, boxes[1:], strict=False))  # noqa: RUF007


def test_balance(any_kind):
    display = BalanceDisplay.from_estimator(STUDY.fit(any_kind), STUDY.target)
    expected = STUDY.fit("OR").diagnose(STUDY.target)
    drawn = {line.get_label(): line.get_xdata() for line in display.ax_.lines}
    np.testing.assert_allclose(drawn["Before weighting"], expected["smd_before"])
    np.testing.assert_allclose(drawn["After weighting"], 0, atol=1e-6)


def test_without_matplotlib(monkeypatch):
    search = STUDY.fit(SEARCH)
    for name in [name for name in sys.modules if name.startswith("matplotlib")]:
        monkeypatch.setitem(sys.modules, name, None)
    for display in (SensitivityDisplay, ForestDisplay, BalanceDisplay):
        with pytest.raises(ImportError, match="'plot' extra"):
            display.from_estimator(search, STUDY.target)
    with pytest.raises(ImportError, match="'plot' extra"):
        CalibrationRegionDisplay.from_estimator(search)
    monkeypatch.undo()
