"""Hold out each site of two real trials, calibrate on the rest, and check the answer.

A site *agrees* where its own 95% interval overlaps ours. Ours is the union of the
intervals over the region; an arm's is read from a result whose other arm is left as is.
"""

import warnings

import numpy as np
import pandas as pd

from sklearn_transport import CalibrationSearchCV, TiltedORTransporter, gamma_grid

from .common import print_table, read_trial

GRID = gamma_grid(8, num=81)
RULES = {
    "paper's rule": {"combine": "intersection"},
    "union": {"combine": "union"},
    "arms": {"match": "arms"},
}


def canvassing():
    data = read_trial("ggn2003_six_cities.csv")
    propensity = data.groupby(["city", "turf"])["treatmen"].transform("mean")
    # A turf that was all treated, or not at all, says nothing about the effect.
    data = data.assign(propensity=propensity)[propensity.between(0, 1, inclusive="neither")]
    data = data.rename(columns={"city": "site", "treatmen": "a", "voted01": "y"})
    return data, ["voted00", "famsize"], ["voted00", "famsize"], sorted(data["site"].unique())


def stroke():
    data = read_trial("ist_extract.csv.gz")
    sizes = data["COUNTRY"].value_counts()
    data = data[data["OCCODE"].isin([1, 2, 3, 4])].rename(columns={"COUNTRY": "site"})
    data = data.assign(a=data["RXASP"] == "Y", y=data["OCCODE"] <= 2, propensity=0.5)
    shared = ["AGE", "SEX", "RCONSC"]
    return data, [*shared, "RSBP", "RDELAY", "STYPE"], shared, list(sizes.index[sizes >= 500])
