"""Every warning that OR, EIF and the calibration by sites give on the real trials."""

import re
import warnings
from collections import defaultdict

import pandas as pd
from causaldata import black_politicians
from threadpoolctl import threadpool_limits

from sklearn_transport import SiteCalibrationCV, TiltedEIFTransporter, TiltedORTransporter

from .common import read_trial


def split(data, is_target, y, treatment, shared, others=(), **fit):
    trial = data[~is_target]
    fit = {name: trial[column] for name, column in fit.items()}
    return (trial[[*shared, *others]], trial[y], trial[treatment]), fit, data.loc[is_target, shared]


def studies():
    """Yield each study's name, the arguments of `fit`, its target, and its settings."""
    data = black_politicians.load_pandas().data
    shared = ["leg_black", "leg_democrat", "leg_senator", "urbanpercent"]
    yield (
        "legislators",
        *split(data, data["south"] == 1, "responded", "treat_out", shared, ["totalpop"]),
        {},
    )
    data, arms = (
        read_trial("ggl2008_social_pressure.csv.gz"),
        {"treated": " Neighbors", "control": " Control"},
    )
    found = split(
        data,
        data["cluster"] > 5000,
        "voted",
        "treatment",
        ["sex", "yob", "hh_size"],
        ["p2004"],
        clusters="hh_id",
    )
    yield "mailings", *found, {**arms, "pos_label": "Yes"}
    data = read_trial("ggn2003_six_cities.csv").dropna(subset="voted01")
    yield (
        "six cities",
        *split(
            data,
            data["city"] == "ST PAUL",
            "voted01",
            "treatmen",
            ["voted00", "famsize"],
            sites="city",
        ),
        {},
    )
    data = read_trial("ist_extract.csv.gz")
    data["poor"] = (data["OCCODE"] < 3).where(data["OCCODE"].between(1, 4)).astype(float)
    found = split(
        data,
        data["COUNTRY"] == "UK",
        "poor",
        "RXASP",
        ["AGE", "SEX", "RCONSC"],
        ["RSBP", "RDELAY", "STYPE"],
    )
    yield "stroke", *found, {"treated": "Y", "dropout_model": "auto"}
    data = read_trial("jtpa_women.csv")
    shared = ["prevearn", "age", "married", "hrwage", "black", "hispanic", "hsorged", "yrs_educ"]
    yield (
        "JTPA",
        *split(data, data["site"] == "IN", "Y", "T", shared, sites="site"),
        {"tilt": "standardized"},
    )
    data = read_trial("zepid_generalize_rct.csv")
    yield "zEpid", *split(data, data["S"] == 0, "Y", "A", ["L", "W"]), {}
    data = read_trial("actg320.csv")
    found = split(
        data,
        data.index % 4 == 0,
        "days",
        "art",
        ["male", "age"],
        ["black", "idu", "karnof", "cd4"],
        event="d",
    )
    yield "ACTG 320", *found, {"horizon": 300}
    data = read_trial("maicplus_trial.csv")
    found = split(
        data,
        data.index % 3 == 0,
        "response",
        "arm",
        ["age", "sex_male", "ecog0", "smoke", "n_pr_ther"],
    )
    yield "maicplus", *found, {"treated": "A"}
    for name in read_trial("sites/index.csv")["name"]:
        data = read_trial(f"sites/{name}.csv.gz")
        is_target = data["site"] == data["site"].mode()[0]
        shared = (
            data[is_target]
            .dropna(axis=1, how="all")
            .columns.difference(["site", "treatment", "outcome"])
        )
        yield name, *split(data, is_target, "outcome", "treatment", list(shared), sites="site"), {}


def messages(arguments, fit, target, settings):
    settings, sites = (
        {"shared": list(target), "random_state": 0, **settings},
        fit.pop("sites", None),
    )
    by_or = TiltedORTransporter(n_bootstrap=50, **settings)
    with warnings.catch_warnings(record=True, action="always") as caught:
        eif = TiltedEIFTransporter(**settings).fit(*arguments, **fit)
        kept = eif.in_support(target)
        eif.transport(target[kept])
        by_or = (
            by_or.fit(*arguments, **fit)
            if sites is None
            else SiteCalibrationCV(by_or).fit(*arguments, sites=sites)
        )
        by_or.transport(target[kept])
    return pd.unique(pd.Series([str(each.message) for each in caught], dtype=str)), kept.mean()


if __name__ == "__main__":
    kinds = defaultdict(dict)
    with threadpool_limits(1):
        for name, *study in studies():
            found, share = messages(*study)
            print(f"{name}: {len(found)} warnings; {share:.1%} of the target is in support")
            for message in found:
                kinds[re.split(r"[:.(\d]", message)[0]].setdefault(name, message)
    for opening, found in kinds.items():
        print(
            f"\n{opening} ({len(found)} studies)",
            *(f"  {k}: {v}" for k, v in found.items()),
            sep="\n",
        )
