"""Coverage against a published trial, from an observational study, and inside the target.

The outcome is binary, v is shared and z is the source's alone.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import sklearn_transport as st

from .common import arguments, estimators, print_table, repeat
from .designs import NODES, WEIGHTS

GAMMAS = (1, 1.5)


def chance(v, z, arm):
    """Arm 2 is the rival's treatment."""
    return expit(-0.4 + 0.4 * v + 0.6 * z + np.array([0, 0.6, 0.3])[arm] * (1 + 0.5 * v))


def mean(arm, gamma=1, centre=0.4):
    rho = chance(centre + NODES[:, None], NODES, arm) @ WEIGHTS
    return gamma * rho / (gamma * rho + 1 - rho) @ WEIGHTS


def people(rng, n, centre=0.0, arm=None):
    X = pd.DataFrame({"v": rng.normal(centre, 1, n), "z": rng.normal(size=n)})
    arm = rng.permutation(n) % 2 if arm is None else arm(X)
    return X, rng.random(n) < chance(X["v"], X["z"], arm), arm


def covers(result, truths):
    low, high = result.confidence_interval()
    return (low <= truths) & (truths <= high)


def anchored(seed, n):
    """Their Table 1 and their effect come from the same n people."""
    rng = np.random.default_rng(seed)
    ours, (X, y, arm) = people(rng, 500), people(rng, n, 0.4, lambda X: np.arange(n) % 2 * 2)
    rates = y.groupby(arm).mean().to_numpy()
    se = np.sqrt((rates * (1 - rates)).sum() / (n / 2))
    theirs = st.Published(rates[1] - rates[0], se=se, scale="difference")
    for model in estimators(seed).values():
        result = model.fit(*ours).transport(st.TargetSummary(n, X[["v"]].mean()), gamma1=GAMMAS)
        yield covers(result.versus(theirs), [mean(1, g) - mean(2) for g in GAMMAS])


def unanchored(seed, n):
    rng = np.random.default_rng(seed)
    ours, (X, y, _) = people(rng, 250, 0, lambda X: 1), people(rng, n, 0.4, lambda X: 2)
    for model in estimators(seed, design="single_arm").values():
        result = model.fit(*ours[:2]).transport(st.TargetSummary(n, X[["v"]].mean()), gamma1=GAMMAS)
        yield covers(
            result.versus(st.Published(y.mean(), n=n)), [mean(1, g) - mean(2) for g in GAMMAS]
        )


def observational(seed):
    rng = np.random.default_rng(seed)
    study = people(rng, 1000, 0, lambda X: 1 * (rng.random(1000) < expit(0.8 * X["z"])).to_numpy())
    target = people(rng, 1000, 0.4)[0]
    for model in estimators(seed, design="observational").values():
        result = model.fit(*study).transport(target, gamma1=GAMMAS)
        yield covers(result, [mean(1, g) - mean(0) for g in GAMMAS])


def inside(seed, share):
    """The trial's 600 people are themselves rows of the target."""
    rng = np.random.default_rng(seed)
    trial, others = people(rng, 600), people(rng, round(600 / share) - 600, 0.4)[0]
    target = pd.concat([trial[0].assign(tested=True), others.assign(tested=False)])
    own = share * (mean(1, centre=0) - mean(0, centre=0))
    for model in estimators(seed).values():
        result = model.fit(*trial).transport(target, gamma1=GAMMAS, in_trial="tested")
        yield covers(result, [own + (1 - share) * (mean(1, g) - mean(0)) for g in GAMMAS])


SETTINGS = {
    **{f"Anchored, comparator of {n}": partial(anchored, n=n) for n in (100, 500)},
    **{f"Unanchored, comparator of {n}": partial(unanchored, n=n) for n in (100, 500)},
    "Observational, confounded by z": observational,
    **{f"{s:.0%} of the target in the trial": partial(inside, share=s) for s in (0.1, 0.5, 0.9)},
}


def rows(settings):
    for name, run in SETTINGS.items():
        if all(text in name for text in settings.only):
            means = np.mean(repeat(lambda seed, run=run: list(run(seed)), settings), axis=0)
            cells = (" and ".join(f"{value:.3f}" for value in own) for own in means)
            yield {"setting": name, **dict(zip(("OR", "EIF", "DR"), cells, strict=True))}


if __name__ == "__main__":
    print_table(rows(arguments(__doc__, runs=400)))
