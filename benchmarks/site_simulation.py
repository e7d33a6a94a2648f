"""Coverage of a new site's true effect, by the number of sites and how much they differ.

Sites have 200 people and an outcome of SD 1. τ is the SD of the effects that no covariate
explains. In the last rows, a shared covariate also moves the sites' effects by 0.2 SD. The
word `awkward` runs only the table of rare events and skewed outcomes.
"""

from functools import partial

import numpy as np
import pandas as pd

from sklearn_transport import SiteCalibrationCV, TiltedORTransporter

from .common import arguments, print_table, repeat
from .meta_analysis import interval_score, own_estimates, textbook_interval

SIZE = 200
ROWS = [
    *((k, tau, 0.0) for k in (3, 10, 30) for tau in (0.0, 0.1, 0.5)),
    *((k, 0.1, 0.2) for k in (10, 30)),
]


def one_run(seed, n_sites, tau, moved):
    rng = np.random.default_rng(seed)
    site = np.repeat(np.arange(n_sites + 1), SIZE)
    centre, baseline, hidden = rng.normal(size=(3, n_sites + 1))
    v, a = 0.5 * centre[site] + rng.normal(size=len(site)), np.arange(len(site)) % 2
    effect = 0.3 + 2 * moved * v + tau * hidden[site]
    y = 0.3 * baseline[site] + 0.3 * v + (a - 0.5) * effect + rng.normal(0, 0.9, len(site))
    data = pd.DataFrame({"site": site, "v": v, "treatment": a, "outcome": y})
    trial, new = data[site < n_sites], site == n_sites
    model = SiteCalibrationCV(TiltedORTransporter(n_bootstrap=100, random_state=seed))
    model.fit(trial, "outcome", "treatment", sites="site")
    ours = model.transport(data[new]).prediction_interval().loc[2, ["low", "high"]]
    sites, truth = own_estimates(trial), effect[new].mean()
    intervals = ours, textbook_interval(sites["effect"], sites["effect_se"])
    return [(low <= truth <= high, interval_score(low, high, truth)) for low, high in intervals]


def rows(settings):
    for n_sites, tau, moved in ROWS:
        ours, textbook = np.mean(repeat(one_run, settings, n_sites, tau, moved), axis=0)
        yield {
            "sites": n_sites,
            "τ": f"{tau:g}",
            "moved by covariates": f"{moved:g}",
            "covers": f"{ours[0]:.3f}",
            "textbook covers": f"{textbook[0]:.3f}",
            "score": f"{ours[1]:.2f}",
            "textbook's score": f"{textbook[1]:.2f}",
            "ratio": f"{ours[1] / textbook[1]:.2f}",
        }


def rare(rng, site, arm, spread):
    baseline = 0.03 * np.exp(spread * rng.normal(size=site[-1] + 1))
    return rng.random(len(site)) < baseline[site] / (1 + 2 * arm), -2 / 3 * baseline[-1]


def skewed(rng, site, arm):
    return rng.lognormal(0, 1.2, len(site)) * (1 + arm), np.exp(0.72)


AWKWARD = {
    "100 identical sites of 60, risks of 3% and 1%": (100, 60, partial(rare, spread=0)),
    "The same, with baselines that vary (SD 0.7 of the log)": (100, 60, partial(rare, spread=0.7)),
    "80 identical sites of 40, lognormal": (80, 40, skewed),
}


def one_awkward_run(seed, n_sites, size, outcome):
    site = np.repeat(np.arange(n_sites + 1), size)
    arm, X = np.arange(len(site)) % 2, np.ones((len(site), 1))
    y, truth = outcome(np.random.default_rng(seed), site, arm)
    model = SiteCalibrationCV(TiltedORTransporter(n_bootstrap=100, random_state=seed))
    model.fit(X[:-size], y[:-size], arm[:-size], sites=site[:-size])
    centre, low, high = model.transport(X[:size]).prediction_interval().iloc[2, 1:4]
    return low <= truth <= high, centre, truth


def awkward_rows(settings):
    for name, design in AWKWARD.items():
        if not all(word in f"awkward {name}" for word in settings.only):
            continue
        covers, centre, truth = np.mean(repeat(one_awkward_run, settings, *design), axis=0)
        yield {
            "sites": name,
            "covers": f"{covers:.3f}",
            "centre": f"{centre:.3g}",
            "truth": f"{truth:.3g}",
        }


if __name__ == "__main__":
    chosen = arguments(__doc__, runs=200)
    print_table(awkward_rows(chosen))
    if not chosen.only:
        print_table(rows(chosen))
