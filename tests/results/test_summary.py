"""The printed result."""

import pytest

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
