"""A report of each kind."""

from functools import cache

import numpy as np

from sklearn_transport import (
    CalibrationSearchCV,
    SiteCalibrationCV,
    TargetSummary,
    TransportReport,
    gamma_grid,
)
from sklearn_transport.datasets import make_voter_study

from ..studies import SHARED, censored_study, ignoring_our_warnings, make, small_study

HOSTILE = "<script>console.error('ran')</script>$5-$10"
KINDS = ["binary", "numeric", "censored", "summary", "groups", "sites", "search"]


@cache
def report_of(kind):
    with ignoring_our_warnings():
        return _made(kind)


def _made(kind):
    study, grid = small_study(1200, binary=kind != "numeric"), gamma_grid(2.5, 21)
    if kind == "groups":
        voters = make_voter_study(6000, 20_000, effect=0.04, random_state=0)
        model = SiteCalibrationCV(make("OR", shared=voters.shared))
        model.fit(voters.X, voters.y, voters.treatment, sites=np.arange(6000) % 8)
        return TransportReport(
            model, voters.target, groups="county", gamma0=grid[::4], gamma1=grid[::4]
        )
    if kind == "censored":
        study, event = censored_study()
        return TransportReport(
            study.fit("EIF", {"event": event}, horizon=5), study.target, scale="risk_ratio"
        )
    if kind == "summary":
        summary = TargetSummary(
            300, {"age": 51, "sex": {"female": 0.6, "male": 0.4}}, sds={"age": 9}
        )
        return TransportReport(study.fit("DR"), summary)
    if kind in ("sites", "search"):
        model, parts = (
            make("OR", shared=SHARED, treated=HOSTILE),
            np.resize([HOSTILE, "b", "c", "d"], 1200),
        )
        model = (
            SiteCalibrationCV(model)
            if kind == "sites"
            else CalibrationSearchCV(model, {"gamma0": grid, "gamma1": grid})
        )
        model.fit(
            study.X,
            study.y,
            np.where(study.a, HOSTILE, "usual care"),
            **{"sites" if kind == "sites" else "partition": parts},
        )
        return TransportReport(model, study.target, title=HOSTILE)
    study = (
        study.but(y=study.y * 4000, X=study.X.assign(id=range(1200)))
        if kind == "numeric"
        else study
    )
    return TransportReport(study.fit("OR", n_bootstrap=200), study.target)
