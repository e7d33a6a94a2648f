"""Several outcomes and arms: family-wise error, and the coverage of effects that join two."""

import numpy as np
import pandas as pd
from scipy.special import expit

import sklearn_transport as st

from .common import arguments, estimators, print_table, repeat

N_OUTCOMES, CORRELATION = 5, 0.6
CORRECTIONS = (None, "bonferroni", "max_t")


def _people(rng, n):
    X = pd.DataFrame(rng.normal(size=(n, 2)), columns=["v", "z"])
    return X, pd.DataFrame({"v": rng.normal(0.3, 1, 1000)})


def family(seed):
    """900 people in three arms. Effects rise with v, so the target's are 0.3 × 0.3 × the arm."""
    rng, found = np.random.default_rng(seed), []
    (X, target), arm = _people(rng, 900), rng.permutation(900) % 3
    noise = CORRELATION**0.5 * rng.normal(size=(900, 1))
    noise = noise + (1 - CORRELATION) ** 0.5 * rng.normal(size=(900, N_OUTCOMES))
    y = (0.3 * arm * X["v"] + 0.5 * X["z"]).to_numpy()[:, None] + noise
    for model in estimators(seed, ["OR", "EIF"], n_bootstrap=500, control=0).values():
        result = st.JointTransporter(model).fit(X, y, arm).transport(target)
        for table in (result.to_frame(multiplicity=each) for each in CORRECTIONS):
            misses = ~(0.09 * table["arm"]).between(table["ci_low"], table["ci_high"])
            found.append([misses.any(), (table["ci_high"] - table["ci_low"]).mean()])
    return np.reshape(found, (2, 3, 2))


def joining(seed, uptakes):
    """2,000 people. Taking the treatment adds 1, and those who take it would do better anyway.

    With no ``uptakes``, it gives revenue per session, which rises by 0.2 + 0.1 v.
    """
    rng, found = np.random.default_rng(seed), []
    (X, target), arm = _people(rng, 2000), rng.permutation(2000) % 2
    keen, noise, y = rng.random(2000), rng.normal(size=2000), {}
    for share in uptakes:
        y[f"took {share}"] = arm * (keen < share)
        y[f"y {share}"] = y[f"took {share}"] - keen + 0.5 * (X["v"] + X["z"]) + noise
    sessions = 1 + rng.poisson(2 + 0.5 * arm + 2 * (expit(X["z"]) - 0.5))
    revenue = sessions * (2 + 0.2 * arm + 0.1 * arm * X["v"]) * rng.exponential(size=2000)
    y = y or {"sessions": sessions, "revenue": revenue}
    for model in estimators(seed, ["OR", "EIF"]).values():
        result = st.JointTransporter(model).fit(X, y, arm).transport(target)
        effects = [result.complier_effect(f"y {share}", f"took {share}") for share in uptakes]
        for effect in effects or [result.ratio_of_means("revenue", "sessions")]:
            low, high = effect.confidence_interval()
            found.append(low <= (1 if uptakes else 0.23) <= high)
    return np.reshape(found, (2, -1))


def print_errors(settings):
    means = np.mean(repeat(family, settings), axis=0)
    print_table(
        {
            "estimator": name,
            **{
                f"error, {c or 'no correction'}": f"{e:.3f}"
                for c, e in zip(CORRECTIONS, own[:, 0], strict=True)
            },
            "max-t's width over Bonferroni's": f"{own[2, 1] / own[1, 1]:.2f}",
        }
        for name, own in zip(["OR", "EIF"], means, strict=True)
    )


def print_coverage(settings, uptakes):
    means = np.mean(repeat(joining, settings, uptakes), axis=0)
    effects = [f"complier effect, uptake {share}" for share in uptakes] or ["ratio of means"]
    print_table(
        {"effect": effect, "OR": f"{by_or:.3f}", "EIF": f"{by_eif:.3f}"}
        for effect, by_or, by_eif in zip(effects, *means, strict=True)
    )


if __name__ == "__main__":
    chosen = arguments(__doc__, runs=400)
    wanted = chosen.only or ["family", "complier", "ratio"]
    if "family" in wanted:
        print_errors(chosen)
    for name, uptakes in {"complier": (0.6, 0.2, 0.03), "ratio": ()}.items():
        if name in wanted:
            print_coverage(chosen, uptakes)
