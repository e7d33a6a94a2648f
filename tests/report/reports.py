"""A report of each kind."""

from functools import cache

import numpy as np

from sklearn_transport import (
    CalibrationSearchCV,
    JointTransporter,
    Published,
    PublishedCurve,
    SiteCalibrationCV,
    SurvivalTransporter,
    TargetSummary,
    TransportReport,
    gamma_grid,
)
from sklearn_transport.datasets import make_voter_study

from ..studies import SHARED, censored_study, ignoring_our_warnings, make, small_study

HOSTILE = "<script>console.error('ran')</script>$5-$10"
KINDS = ["groups", "sites", "search", "joint", "complier", "curves", "unanchored"]


@cache
def report_of(kind):
    with ignoring_our_warnings():
        return _made(kind)


def _made(kind):
    study, grid = small_study(1200), gamma_grid(2.5, 21)
    axes = {"gamma0": grid[::2], "gamma1": grid[::2]}
    if kind == "groups":
        voters = make_voter_study(6000, 2000, n_counties=4, effect=0.04, random_state=0)
        model = SiteCalibrationCV(make("OR", shared=voters.shared))
        model.fit(voters.X, voters.y, voters.treatment, sites=np.arange(6000) % 8)
        return TransportReport(
            model, voters.target, groups="county", gamma0=grid[::4], gamma1=grid[::4]
        )
    if kind in ("curves", "unanchored"):
        (study, event), is_single = censored_study(), kind == "unanchored"
        design = "single_arm" if is_single else "observational"
        model = SurvivalTransporter(
            make("OR", shared=SHARED, horizon=6, design=design), times=[2, 4]
        )
        model.fit(study.X, study.y, None if is_single else study.a, event=event)
        summary = TargetSummary(300, {"age": "51 ± 9", "sex": {"female": "60%"}})
        theirs = PublishedCurve(study.y[:300] / 2, event[:300], name=HOSTILE) if is_single else None
        return TransportReport(model, summary, versus=theirs, labels={"time": "years"})
    if kind in ("joint", "complier"):
        took = study.a * (np.arange(1200) % 3 > 0)
        model = JointTransporter(make("EIF", shared=SHARED))
        model.fit(study.X, {"cured": study.y, "took": took}, study.a)
        if kind == "joint":
            return TransportReport(
                model, study.target, multiplicity="max_t", labels={"cured": HOSTILE}, **axes
            )
        return TransportReport(
            model, study.target, effect=lambda r: r.complier_effect("cured", "took"), **axes
        )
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
        control = Published(0.5, n=400) if kind == "sites" else None
        return TransportReport(model, study.target, title=HOSTILE, control=control)
    raise ValueError(kind)
