"""Bias, width and coverage of 95% intervals, in settings that the paper did not try.

There are three tables. The words `lost` and `summaries` choose the second and the third.
"""

import warnings
from argparse import Namespace
from functools import partial

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from sklearn_transport import TiltedDRTransporter, TiltedEIFTransporter, TiltedORTransporter

from .common import arguments, performance, print_table, repeat
from .designs import (
    binary,
    clustered,
    curved,
    curved_with_squares,
    few_clusters,
    few_rows,
    interacting,
    normal,
    rare_events,
    survey,
    turnout,
    wavy,
)
from .incomplete import censored, missing_outcome, summarised

TREES = {"max_iter": 40, "learning_rate": 0.2, "max_depth": 3, "min_samples_leaf": 40}
ESTIMATORS = {
    "OR": partial(TiltedORTransporter, n_bootstrap=500),
    "EIF": TiltedEIFTransporter,
    "DR": TiltedDRTransporter,
    "OR, spline": partial(TiltedORTransporter, n_bootstrap=500, basis="spline"),
    "EIF, spline": partial(TiltedEIFTransporter, basis="spline"),
    "OR, pairwise": partial(TiltedORTransporter, n_bootstrap=500, basis="pairwise"),
    "EIF, boosted trees": partial(
        TiltedEIFTransporter,
        outcome_model=HistGradientBoostingClassifier(**TREES),
        projection_model=HistGradientBoostingRegressor(**TREES),
        cv=3,
    ),
}
ALL = ("OR", "EIF", "DR")
# h = w / D is log-linear only if the target's variance makes up for the outcome's curve.
CURVE = 0.3
H_RIGHT = (1 - 2 * CURVE * np.log(1.5)) ** -0.5

# Name, design, (Γ0, Γ1), estimators.
ROWS = [
    ("Γ far from 1", binary, (0.25, 4), ALL),
    ("500 source rows", partial(turnout, n_source=500, n_target=5000, scenario="A"), (1, 1.5), ALL),
    (
        "Nonlinear truth",
        partial(binary, log_odds=curved, n_source=4000, target_sd=0.6),
        (1, 1.5),
        ("OR", "EIF", "OR, spline", "EIF, spline", "EIF, boosted trees"),
    ),
    ("A wave, numeric outcome", wavy, (1, 1), ("OR", "EIF", "OR, spline", "EIF, spline")),
    ("An interaction", interacting, (1, 1), ("OR", "OR, pairwise")),
    ("The same, with v² shared", curved_with_squares, (1, 1.5), ("EIF, boosted trees",)),
    ("Continuous outcome", normal, (1, 1.5), ALL),
    ("m wrong, h right", partial(normal, curvature=CURVE, target_sd=H_RIGHT), (1, 1.5), ("DR",)),
    ("m right, h wrong", partial(normal, target_sd=0.6), (1, 1.5), ("DR",)),
    ("m and h wrong", partial(normal, curvature=CURVE, target_sd=0.6), (1, 1.5), ("DR",)),
    ("ρ wrong, w right", partial(binary, log_odds=curved), (1, 1), ("EIF",)),
    ("ρ wrong, w right", partial(binary, log_odds=curved), (1, 1.2), ("EIF",)),
    ("ρ wrong, w right", partial(binary, log_odds=curved), (1, 4), ("EIF",)),
    ("100 clusters of 20", partial(clustered, n_clusters=100), (1, 1.5), ALL),
    (
        "The same, clusters ignored",
        partial(clustered, n_clusters=100, declared=False),
        (1, 1.5),
        ALL,
    ),
    ("20 clusters of 20", partial(clustered, n_clusters=20), (1, 1.5), ALL),
    ("20 clusters, target like the trial", few_clusters, (1, 1), ALL),
    ("40 an arm, rates of 7% and 1%", rare_events, (1, 1), ALL),
    ("10 an arm, numeric outcome", few_rows, (1, 1), ALL),
    ("Survey-weighted target", survey, (1, 1.5), ALL),
    ("Target of 30 rows", partial(binary, n_target=30), (1, 1.5), ALL),
]


def with_runs(settings, setting, usual):
    """Rows that only illustrate a point get 200 runs, unless --runs says otherwise."""
    is_close = setting.startswith(
        ("Γ far", "500 s", "Nonlinear", "20 cl", "40 an", "Summary", *LOST)
    )
    return Namespace(**vars(settings) | {"runs": settings.runs or (usual if is_close else 200)})


def one_run(seed, design, gammas, names):
    study, results = design(seed, gammas), []
    for name in names:
        model = ESTIMATORS[name](
            shared=list(study.target), gamma0=gammas[0], gamma1=gammas[1], random_state=seed
        )
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                model.fit(study.X, study.y, study.treatment, **study.fit)
                result = model.transport(study.target, **study.transport)
            except ValueError:
                results.append([np.nan] * 7)
                continue
        fired = any("default models miss" in str(each.message) for each in caught)
        textbook = np.nan if study.textbook is None else np.ptp(study.textbook)
        interval = result.confidence_interval()
        results.append([result.estimate, result.se, *interval, study.truth, fired, textbook])
    return results


def rows(settings):
    for setting, design, gammas, names in ROWS:
        if settings.only and not any(text in setting for text in settings.only):
            continue
        runs = np.array(repeat(one_run, with_runs(settings, setting, 500), design, gammas, names))
        for number, name in enumerate(names):
            *answers, fired, textbook = runs[~np.isnan(runs[:, number, 0]), number].T
            found, n_refused = performance(*answers), len(runs) - len(fired)
            yield {
                "setting": setting,
                "runs": f"{len(runs):,}",
                "(Γ0, Γ1)": "({:g}, {:g})".format(*gammas),
                "estimator": name,
                "bias": f"{found['bias']:.4f}",
                "SD": f"{found['sd']:.4f}",
                "mean SE": f"{found['se']:.4f}",
                "width": f"{found['width']:.3f}"
                + ("" if np.isnan(textbook[0]) else f" ({found['width'] / textbook.mean():.2f}×)"),
                "coverage": f"{found['coverage']:.3f}"
                + f" ({n_refused} refused)" * bool(n_refused),
                "model check": f"{fired.mean():.0%}",
            }


PAIRS = ((1, 1), (1, 1.5))
LOST = {
    "Missing outcome": missing_outcome,
    "Risk": partial(censored, estimand="risk"),
    "Restricted mean": partial(censored, estimand="restricted_mean"),
}
NARROW = partial(summarised, n=1000, curvature=0.3, sd=0.6)
SUMMARIES = {
    "Summary of 50": partial(summarised, n=50),
    "Summary of 1,000": partial(summarised, n=1000),
    "Narrower target, curved effect, means only": partial(NARROW, with_sds=False),
    "The same, with its SD": NARROW,
}


def one_incomplete_run(seed, design, pairs):
    """Return each estimator's figures at each pair, and the estimates if the lost are dropped."""
    study, grid, results = design(seed, pairs), {"gamma1": [pair[1] for pair in pairs]}, []
    settings = {"shared": ["v"], "random_state": seed, **study.settings}
    dropped = np.full(len(pairs), np.nan)
    if study.kept is not None:
        tilt = "standardized" if settings.get("estimand") == "restricted_mean" else None
        rows = (np.asarray(values)[study.kept] for values in (study.kept_y, study.treatment))
        plain = TiltedORTransporter(shared=["v"], tilt=tilt, n_bootstrap=0)
        dropped = plain.fit(study.X[study.kept], *rows).transport(study.target, **grid).estimate
    for model in (
        partial(TiltedORTransporter, n_bootstrap=200),
        TiltedEIFTransporter,
        TiltedDRTransporter,
    ):
        fitted = model(**settings).fit(study.X, study.y, study.treatment, **study.fit)
        result = fitted.transport(study.target, **grid)
        results.append(
            [result.estimate, result.se, *result.confidence_interval(), study.truth, dropped]
        )
    return results


def incomplete_rows(settings, designs, pairs, runs_by_default):
    for setting, design in designs.items():
        runs = np.array(
            repeat(one_incomplete_run, with_runs(settings, setting, runs_by_default), design, pairs)
        )
        for k, number in np.ndindex(len(pairs), len(ALL)):
            *answers, dropped = runs[:, number, :, k].T
            found, error = performance(*answers), np.mean(dropped - answers[-1])
            yield {
                "setting": setting,
                "runs": f"{len(runs):,}",
                "(Γ0, Γ1)": "({:g}, {:g})".format(*pairs[k]),
                "estimator": ALL[number],
                **{
                    name: f"{found[key]:.4f}"
                    for name, key in (("bias", "bias"), ("SD", "sd"), ("mean SE", "se"))
                },
                "coverage": f"{found['coverage']:.3f}",
                **({} if np.isnan(error) else {"bias of dropping them": f"{error:.4f}"}),
            }


if __name__ == "__main__":
    chosen = arguments(__doc__, runs=None)
    tables = {
        "lost": partial(incomplete_rows, designs=LOST, pairs=PAIRS, runs_by_default=2000),
        "summaries": partial(
            incomplete_rows, designs=SUMMARIES, pairs=PAIRS[:1], runs_by_default=1000
        ),
    }
    wanted = [tables[word] for word in chosen.only if word in tables]
    for table in wanted or [rows, *([] if chosen.only else tables.values())]:
        print_table(table(chosen))
