"""Coverage of survival curves and their summaries, with 600 people a side.

The source-only z bears on the event and on censoring. In the second setting the odds of the
event are proportional, and so its hazards are not.
"""

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import sklearn_transport as st

from .common import arguments, estimators, print_table, repeat
from .designs import NODES, WEIGHTS

N, GAMMAS, TIMES = 600, (1, 1.5), np.arange(1, 9) / 8
FINE = np.linspace(0, 1, 201)
# Survival at a time, and the time at which it is u, given the rate.
HAZARDS = {
    "proportional": (lambda t, rate: np.exp(-t * rate), lambda u, rate: -np.log(u) / rate),
    "not proportional": (
        lambda t, rate: 1 / (1 + 2 * t * rate**2),
        lambda u, rate: (1 / u - 1) / (2 * rate**2),
    ),
}


def rate(v, z, arm):
    return np.exp(-0.2 + 0.3 * v + 0.5 * z - arm * (0.5 - 0.2 * v))


def censoring_rate(z):
    return 0.5 * np.exp(0.5 * z)


def truth(setting, gamma1):
    """Return each arm's risks on the fine times, the effects, and the limit of Cox's estimate."""
    survival, risks, uncensored = HAZARDS[setting][0], [], []
    t, v, z = FINE[:, None, None], NODES[:, None], NODES
    for arm, gamma in enumerate((1, gamma1)):
        rho = 1 - survival(t, rate(v + 0.4, z, arm)) @ WEIGHTS
        risks.append(gamma * rho / (gamma * rho + 1 - rho) @ WEIGHTS)
        there = WEIGHTS @ (survival(t, rate(v, z, arm)) * np.exp(-t * censoring_rate(z))) * WEIGHTS
        hazard = there @ censoring_rate(z) / there.sum(axis=1)
        uncensored.append(np.exp(-np.cumsum(hazard[:-1]) * FINE[1]))
    risks = np.array(risks)
    middle = (risks[:, 1:] + risks[:, :-1]) / 2
    (d0, d1), (r0, r1) = uncensored * np.diff(risks), uncensored * (1 - middle)
    ratio = brentq(lambda h: (d1 - (d0 + d1) * r1 * h / (r0 + r1 * h)).sum(), 0.01, 100)
    return risks, [np.diff(risks[:, 100]).item(), -np.diff(middle.mean(axis=1)).item(), ratio]


def one_run(seed, setting, names, truths):
    rng, found = np.random.default_rng(seed), []
    X, arm = pd.DataFrame(rng.normal(size=(N, 2)), columns=["v", "z"]), rng.permutation(N) % 2
    due = HAZARDS[setting][1](rng.random(N), rate(X["v"], X["z"], arm))
    lost, target = (
        rng.exponential(1 / censoring_rate(X["z"])),
        pd.DataFrame({"v": rng.normal(0.4, 1, N)}),
    )
    for model in estimators(seed, names, horizon=1, dropout_model="auto").values():
        model = st.SurvivalTransporter(model, times=TIMES)
        model.fit(X, np.minimum(due, lost), arm, event=due <= lost)
        result = model.transport(target, gamma1=GAMMAS)
        summaries = result.risk(0.5), result.restricted_mean(), result.hazard_ratio()
        ends = np.array([each.confidence_interval() for each in summaries])
        for k, gamma in enumerate(GAMMAS):
            (risks, effects), band = (
                truths[k],
                result.curves(gamma1=gamma, simultaneous=True),
            )
            wanted = risks[:, np.round(200 * TIMES).astype(int)].ravel()
            inside = ((band["ci_low"] <= wanted) & (wanted <= band["ci_high"])).groupby(band["arm"])
            found.append(
                [*(ends[:, 0, k] <= effects) & (effects <= ends[:, 1, k]), inside.all().mean()]
            )
    return np.reshape(found, (len(names), len(GAMMAS), 4))


def rows(settings):
    names = [name for name in ("OR", "EIF", "DR") if name in settings.only] or ["OR", "EIF", "DR"]
    for setting in [name for name in HAZARDS if name in settings.only] or HAZARDS:
        truths = [truth(setting, gamma) for gamma in GAMMAS]
        means = np.mean(repeat(one_run, settings, setting, names, truths), axis=0)
        for number, k in np.ndindex(means.shape[:2]):
            columns = "risk", "restricted mean", "hazard ratio", "band"
            yield {
                "hazards": setting,
                "estimator": names[number],
                "Γ1": GAMMAS[k],
                **{c: f"{v:.3f}" for c, v in zip(columns, means[number, k], strict=True)},
            }


if __name__ == "__main__":
    print_table(rows(arguments(__doc__, runs=400)))
