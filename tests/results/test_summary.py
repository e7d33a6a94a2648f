"""The printed result."""

import numpy as np
import pandas as pd
import pytest

from sklearn_transport import gamma_grid
from sklearn_transport._results.numbers import number

from ..studies import small_study


@pytest.mark.parametrize(
    ("value", "written"),
    [(6021.4, "6,020"), (-0.001234, "-0.00123"), (0.9996, "1.00"), (0, "0"), (2.5e7, "25,000,000")],
)
def test_numbers(value, written):
    assert number(value) == written


def test_large_numbers_and_small_p_values(kind):
    study = small_study(binary=False)
    text = repr(study.but(y=1e4 * study.y).fit(kind).transport(study.target))
    assert "<0.001" in text
    assert "e+0" not in text


def test_it_holds_what_a_paper_needs(any_kind):
    study = small_study()
    named = study.but(y=pd.Series(study.y, name="relapse"), a=np.where(study.a, "drug", "placebo"))
    model, grid = (
        named.fit(any_kind, treated="drug"),
        {} if any_kind == "search" else {"gamma0": gamma_grid(3), "gamma1": gamma_grid(3)},
    )
    result = model.transport(study.target, **grid)
    text, arms = " ".join(repr(result).split()), named.y.groupby(study.a)
    own, se = arms.mean().diff()[1], np.hypot(*arms.sem())
    assert (
        f"Trial 600 {arms.mean()[0]:.3f} {arms.mean()[1]:.3f} {own:.3f} {own - 1.96 * se:.3f} to"
        in text
    )
    assert "'drug' raises the rate of relapse in the target, against 'placebo'" in text
    assert (
        f"effective sample size of {model.diagnose(study.target)['effective_sample_size'][0]:.0f}."
        in text
    )
    limit = result.tipping_point()["tipping_point"].item()
    assert ("No tipping point" if np.isnan(limit) else f"The tipping point is {limit:.2f}") in text
