"""What the report says."""

import html
import re
import sys

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

from sklearn_transport import FillSourceOnly, SiteCalibrationCV, TransportReport, gamma_grid
from sklearn_transport._results.numbers import number

from ..studies import SHARED, assert_same, ignoring_our_warnings, make, small_study, warns

STUDY = small_study()


def test_its_numbers_are_the_models_and_its_settings_repeat_it(kind):
    model = STUDY.fit(kind, random_state=None)
    report = TransportReport(model, STUDY.target, confidence_level=0.9)
    settings = dict(report.tables["settings"].to_numpy())
    grid = eval(settings["gamma0"], {"gamma_grid": gamma_grid})
    again = STUDY.fit(kind, random_state=int(settings["random_state"])).transport(
        STUDY.target, gamma0=grid, gamma1=grid
    )
    assert_same(report.tables["estimates"], again.to_frame(confidence_level=0.9), atol=1e-9)
    assert number(model.transport(STUDY.target).estimate) in report.text
    assert f"{report.tables['tipping_point']['tipping_point'].item():.2f}" in report.text
    assert "verdict" not in report.text  # nobody chose the grid
    assert report.tables["populations"].equals(model.diagnose(STUDY.target))
    assert {"scikit-learn", "sklearn-transport", "Python"} < settings.keys()


@pytest.mark.parametrize("unit", [1, 4000])
def test_printed_gammas_can_be_told_apart_and_an_interval_has_its_estimates_digits(unit):
    study = small_study(binary=False)
    page = TransportReport(study.but(y=unit * study.y).fit("OR"), study.target)._repr_html_()
    section = html.unescape(page).split("<h2>Estimates</h2>")[1].split("</section>")[0]
    cells = np.reshape(re.findall("<td>(.*?)</td>", section), (9, -1))
    assert len({tuple(pair) for pair in cells[:, :2]}) == 9
    assert len({len(cell.partition(".")[2]) for cell in cells[:, 4:7].ravel()}) == 1


def test_warnings_of_fit_and_of_transport_are_listed():
    with ignoring_our_warnings():
        model = STUDY.but(X=STUDY.X.assign(id=range(600))).fit("OR")
    with warns("beyond the source's range"):
        report = TransportReport(model, STUDY.target.assign(age=STUDY.target["age"] + 10))
    assert report.tables["warnings"]["warning"].str[:22].tolist() == [
        "Some columns look like",
        "The target has values ",
    ]
    assert "row numbers or IDs" in report._repr_html_()


def test_pipelines_and_estimates_without_intervals():
    model = make_pipeline(FillSourceOnly(["score"]), make("OR", shared=SHARED, n_bootstrap=0))
    report = TransportReport(
        model.fit(STUDY.X, STUDY.y, tiltedortransporter__treatment=STUDY.a), STUDY.target
    )
    assert "There is no interval" in report._repr_html_()
    assert report.tables["benchmarks"]["covariate"].tolist() == SHARED


def test_it_holds_no_individuals_row():
    study = small_study(binary=False)
    sites = np.where(np.arange(600) < 1, "alone", np.arange(600) % 3)
    with ignoring_our_warnings():
        model = SiteCalibrationCV(make("OR", shared=["score"])).fit(
            study.X, study.y, study.a, sites=sites
        )
        report = TransportReport(model, study.X[:1].assign(score=0.777))
    assert "alone" not in report.tables["sites"]["site"].tolist()
    assert "0.777" not in report._repr_html_()


def test_without_matplotlib_the_error_names_the_extra(monkeypatch, tmp_path):
    for name in ["matplotlib", *(name for name in sys.modules if name.startswith("matplotlib"))]:
        monkeypatch.setitem(sys.modules, name, None)
    report = TransportReport(STUDY.fit("OR"), STUDY.target)
    with pytest.raises(ImportError, match="'plot' extra"):
        report.write_html(tmp_path / "report.html")
    assert not list(tmp_path.iterdir())
    monkeypatch.undo()
