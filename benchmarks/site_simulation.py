"""Coverage of a new site's true effect, by the number of sites and how much they differ.

Sites have 200 people and an outcome of SD 1. τ is the SD of the effects that no covariate
explains. In the last rows, a shared covariate also moves the sites' effects by 0.2 SD.
"""

import numpy as np
import pandas as pd

from sklearn_transport import SiteCalibrationCV, TiltedORTransporter

from .common import arguments, print_table, repeat
from .meta_analysis import interval_score, own_estimates, textbook_interval

SIZE = 200
ROWS = [
    *((k, tau, 0.0) for k in (3, 5, 10, 30) for tau in (0.0, 0.1, 0.25, 0.5)),
    *((k, tau, 0.2) for k in (10, 30) for tau in (0.0, 0.1)),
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


if __name__ == "__main__":
    print_table(rows(arguments(__doc__, runs=300)))
