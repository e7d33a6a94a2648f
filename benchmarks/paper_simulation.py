"""Rerun the simulation table of Miao, Zhao and Kang. Fails if a row misses its bounds."""

from itertools import product

import numpy as np

from sklearn_transport import CellDensityRatio, TiltedEIFTransporter, TiltedORTransporter
from sklearn_transport.datasets import make_turnout_simulation

from .common import arguments, logistic, performance, print_table, repeat

GAMMAS = (1.0, 1.05)
# The paper's bias, RMSE and mean SE (all times 1000) and coverage, at each of GAMMAS.
PUBLISHED = {
    ("A", 100_000, "OR"): [(-0.135, 4.317, 4.275, 0.943), (-0.136, 4.318, 4.276, 0.945)],
    ("A", 200_000, "OR"): [(-0.126, 3.047, 3.018, 0.953), (-0.126, 3.047, 3.019, 0.954)],
    ("B", 100_000, "OR"): [(0.076, 4.169, 4.123, 0.952), (0.076, 4.178, 4.130, 0.953)],
    ("B", 200_000, "OR"): [(0.030, 2.951, 2.913, 0.939), (0.029, 2.957, 2.920, 0.940)],
    ("A", 100_000, "EIF"): [(0.004, 4.307, 4.283, 0.953), (0.225, 4.356, 4.283, 0.947)],
    ("A", 200_000, "EIF"): [(-0.008, 3.029, 3.024, 0.953), (0.095, 3.028, 3.024, 0.943)],
    ("B", 100_000, "EIF"): [(-0.082, 3.943, 4.135, 0.955), (-0.265, 4.152, 4.142, 0.948)],
    ("B", 200_000, "EIF"): [(-0.549, 2.996, 2.920, 0.945), (-0.483, 2.984, 2.925, 0.941)],
}


def one_run(seed, scenario, size):
    study = make_turnout_simulation(size, scenario=scenario, random_state=seed)
    gender, race, age = (study.X[name].cat.codes for name in study.X)
    # One categorical column for the cell makes main-effects models saturated.
    X = study.X[["gender"]].assign(cell=(9 * gender + 3 * race + age).astype("category"))
    by_or = TiltedORTransporter(shared=["gender"], random_state=seed)
    # With a saturated outcome model, the propensity has no bearing on OR.
    by_or.fit(X, study.y, study.treatment, propensity=study.propensity)
    by_eif = TiltedEIFTransporter(
        shared=["gender"],
        propensity_model=logistic(C=1e6, solver="newton-cholesky"),
        density_ratio=CellDensityRatio(),
        cv=2,
        random_state=seed,
    )
    labelled = X.assign(cell=X["cell"].cat.rename_categories(lambda cell: f"cell {cell}"))
    by_eif.fit(labelled, study.y, study.treatment)
    tables = [model.transport(study.target, gamma1=GAMMAS).to_frame() for model in (by_or, by_eif)]
    return [table[["estimate", "se", "ci_low", "ci_high"]].to_numpy() for table in tables]


def main():
    settings, rows, misses = arguments(__doc__, runs=1000), [], []
    for scenario, size in product("AB", (100_000, 200_000)):
        runs = np.array(repeat(one_run, settings, scenario, size))
        for (i, method), (j, gamma) in product(enumerate(("OR", "EIF")), enumerate(GAMMAS)):
            truth = make_turnout_simulation(1, scenario=scenario, gamma1=gamma).effect
            ours = performance(*runs[:, i, j].T, truth)
            bias, rmse, se, coverage = PUBLISHED[scenario, size, method][j]
            rows.append(
                {
                    "scenario": scenario,
                    "n": f"{size:,}",
                    "Γ1": f"{gamma:g}",
                    "estimator": method,
                    "bias": f"{1000 * ours['bias']:.3f} ({bias:.3f})",
                    "bias / its SE": f"{ours['bias'] / ours['bias_se']:.1f}",
                    "RMSE": f"{1000 * ours['rmse']:.3f} ({rmse:.3f})",
                    "mean SE": f"{1000 * ours['se']:.3f} ({se:.3f})",
                    "coverage": f"{ours['coverage']:.3f} ({coverage:.3f})",
                }
            )
            if not (
                abs(1000 * ours["se"] / se - 1) < 0.01
                and abs(ours["bias"]) < 3.5 * ours["bias_se"]
                and 0.925 <= ours["coverage"] <= 0.975
            ):
                misses.append(f"{method}, {scenario}, n={size}, gamma1={gamma}")
    print_table(rows)
    if misses:
        raise SystemExit(f"Outside the bounds: {'; '.join(misses)}")


if __name__ == "__main__":
    main()
