"""The simulated studies have the effects that they state."""

import numpy as np
import pytest

from sklearn_transport import TiltedEIFTransporter
from sklearn_transport.datasets import make_turnout_simulation, make_voter_study


@pytest.mark.parametrize(
    ("scenario", "gamma1", "mean0", "mean1", "se"),
    [
        ("A", 1, 0.485367, 0.486357, 4.270),
        ("A", 1.05, 0.485367, 0.498531, 4.271),
        ("A", 2, 0.485367, 0.654178, 4.204),
        ("B", 1, 0.428575, 0.397087, 4.122),
        ("B", 1.05, 0.428575, 0.408824, 4.130),
        ("B", 2, 0.428575, 0.568449, 4.142),
    ],
)
def test_turnout_simulation_has_the_exact_means_and_efficient_se(
    scenario, gamma1, mean0, mean1, se
):
    study = make_turnout_simulation(scenario=scenario, gamma1=gamma1, random_state=0)
    np.testing.assert_allclose([study.mean0, study.mean1], [mean0, mean1], atol=1e-6)
    gender, race, age = (study.X[name].cat.codes for name in study.X)
    X = study.X.assign(cell=(9 * gender + 3 * race + age).astype("category"))
    model = TiltedEIFTransporter(shared=study.shared, gamma1=gamma1, random_state=0)
    result = model.fit(X, study.y, study.treatment, propensity=study.propensity).transport(
        study.target
    )
    assert 1000 * result.se == pytest.approx(se, rel=0.01)
    assert abs(result.estimate - study.effect) < 3.5 * result.se


def test_voter_study_has_its_stated_effects():
    gammas = {"gamma0": 0.8, "gamma1": 1.3}
    study = make_voter_study(400_000, 50_000, n_counties=5, effect=0.05, random_state=0, **gammas)
    model = TiltedEIFTransporter(shared=study.shared, cv=2, random_state=0, **gammas)
    model.fit(study.X[study.shared], study.y, study.treatment)
    by_county = model.transport(study.target, groups=study.target["county"])
    assert (np.abs(by_county.estimate - study.county_effects) < 3.5 * by_county.se).all()
    whole = model.transport(study.target).arm_means()
    assert (np.abs(whole["mean"] - [study.mean0, study.mean1]) < 3.5 * whole["se"]).all()
