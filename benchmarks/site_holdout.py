"""Holds out each of the 25 largest sites of 24 real experiments, and predicts its own result.

The other 24 are the trial, without the covariates that one of the sites lacks wholly. An
interval covers if it holds the site's own estimate, whose SE it was given. For the last two
rows, every other one of the site's controls gives the known control mean, and the rest judge.
"""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from sklearn_transport import Published, SiteCalibrationCV, TiltedORTransporter

from .common import arguments, print_table, read_trial
from .meta_analysis import interval_score, own_estimates, textbook_interval

METHODS = ("Γ = 1", "textbook meta-analysis", "SiteCalibrationCV")
QUANTITIES = ("effect", "mean0")
HALVED = ("without the control mean", "with the control mean")


def experiment(name):
    data = read_trial(f"sites/{name}.csv.gz")
    data = data[data["site"].isin(data["site"].value_counts().index[:25])]
    covariates = data.columns.difference(["site", "treatment", "outcome"])
    recorded = data[covariates].notna().groupby(data["site"]).any().all()
    return data, list(covariates[recorded])


def hold_out(data, covariates, site):
    """Return whether each method covers each quantity, with its width and score in SDs."""
    trial, held_out = data[data["site"] != site], data[data["site"] == site]
    model = TiltedORTransporter(n_bootstrap=200, random_state=0)
    calibration = SiteCalibrationCV(model).fit(
        trial[covariates], trial["outcome"], trial["treatment"], sites=trial["site"]
    )
    target = held_out[covariates]
    for name in covariates:  # the trial says nothing of a level or a gap that it lacks
        is_known = target[name].isin(trial[name]) | (
            target[name].notna() & (target[name].dtype.kind in "iuf")
        )
        target = target[is_known]
    result = calibration.transport(target)
    own, sites = own_estimates(held_out).iloc[0], own_estimates(trial)
    ours = result.prediction_interval(replication_se={q: own[f"{q}_se"] for q in QUANTITIES})
    control = result.arm_means().iloc[0]
    at_one = {"effect": (result.estimate, result.se), "mean0": (control["mean"], control["se"])}
    sd = np.sqrt(data.groupby("treatment")["outcome"].var().mean())
    for quantity in QUANTITIES:
        se, (estimate, its_se) = own[f"{quantity}_se"], at_one[quantity]
        intervals = (
            estimate + np.array([-1.96, 1.96]) * np.hypot(se, its_se),
            textbook_interval(sites[quantity], sites[f"{quantity}_se"], se),
            ours.set_index("quantity").loc[quantity, ["low", "high"]],
        )
        for method, (low, high) in zip(METHODS, intervals, strict=True):
            score = interval_score(low, high, own[quantity]) / sd
            yield method, quantity, low <= own[quantity] <= high, (high - low) / sd, score

    is_known = (held_out["treatment"] == 0) & (held_out.groupby("treatment").cumcount() % 2 == 0)
    known, judges = held_out.loc[is_known, "outcome"], own_estimates(held_out[~is_known])
    if len(judges) and len(known) > 1:
        spread = None if data["outcome"].nunique() == 2 else known.std() or sd
        effect, se = judges.iloc[0][["effect", "effect_se"]]
        for method, control in zip(
            HALVED, (None, Published(known.mean(), n=len(known), sd=spread)), strict=True
        ):
            table = result.prediction_interval(replication_se=se, control=control)
            low, high = table.loc[2, ["low", "high"]]
            score = interval_score(low, high, effect) / sd
            yield method, "halved", low <= effect <= high, (high - low) / sd, score


def hold_out_each(name):
    data, covariates = experiment(name)
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        sites = own_estimates(data).index
        return [(name, *row) for site in sites for row in hold_out(data, covariates, site)]


def rows(settings):
    names = [
        n for n in read_trial("sites/index.csv")["name"] if not settings.only or n in settings.only
    ]
    found = Parallel(settings.jobs)(delayed(hold_out_each)(name) for name in names)
    columns = ["experiment", "method", "quantity", "covers", "width", "score"]
    table = pd.DataFrame([row for each in found for row in each], columns=columns)
    print(
        f"{(table['quantity'] == 'effect').sum() // 3} held-out sites of {len(names)} experiments\n"
    )
    means = table.groupby(["method", "quantity"])[columns[3:]].mean()
    scores = table.groupby(["quantity", "method", "experiment"])["score"].mean()
    labels = {"effect": "effect", "mean0": "control mean", "halved": "effect, by half the controls"}
    for quantity, label in labels.items():
        for method in HALVED if quantity == "halved" else METHODS:
            covers, width, score = means.loc[method, quantity]
            rival = HALVED[0] if quantity == "halved" else METHODS[1]
            wins = (scores[quantity, method] < scores[quantity, rival]).sum()
            yield {
                "quantity": label,
                "interval": method,
                "covers": f"{covers:.3f}",
                "width": f"{width:.2f}",
                "score": f"{score:.2f}",
                "wins": "" if method == rival else f"{wins} of {len(names)}",
            }


if __name__ == "__main__":
    print_table(rows(arguments(__doc__, runs=1)))
