"""How often any of 159 counties' intervals misses its true effect, and how wide they are."""

import numpy as np

from sklearn_transport import TiltedEIFTransporter, TiltedORTransporter
from sklearn_transport.datasets import make_voter_study

from .common import arguments, print_table, repeat

CORRECTIONS = (None, "bonferroni", "max_t")
ESTIMATORS = {"OR": TiltedORTransporter(), "EIF": TiltedEIFTransporter(cv=2)}


def one_run(seed):
    study, results = make_voter_study(10_000, 200_000, random_state=seed), []
    truth = study.county_effects.to_numpy()
    for model in ESTIMATORS.values():
        model.set_params(shared=study.shared, random_state=seed)
        model.fit(study.X, study.y, study.treatment)
        result = model.transport(study.target, groups=study.target["county"])
        intervals = [result.confidence_interval(multiplicity=each) for each in CORRECTIONS]
        results.append(
            [
                [((low > truth) | (high < truth)).any(), np.mean(high - low)]
                for low, high in intervals
            ]
        )
    return results


def main():
    means = np.mean(repeat(one_run, arguments(__doc__, runs=500)), axis=0)
    print_table(
        [
            {
                "estimator": name,
                "multiplicity": correction,
                "family-wise error": f"{error:.3f}",
                "width over Bonferroni's": f"{width / found[1, 1]:.2f}",
            }
            for name, found in zip(ESTIMATORS, means, strict=True)
            for correction, (error, width) in zip(CORRECTIONS, found, strict=True)
        ]
    )


if __name__ == "__main__":
    main()
