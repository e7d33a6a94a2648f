"""Programs written against the first release keep working, with the same numbers."""

import json

import numpy as np
import pytest

from .cases import CASES, FILE, figures, signatures

RECORDED = json.loads(FILE.read_text())


@pytest.mark.parametrize("name", CASES)
def test_figures(name):
    # Replicates are solved to about 1e-6, in single precision.
    np.testing.assert_allclose(figures(*CASES[name]), RECORDED[name], rtol=0, atol=5e-6)


@pytest.mark.parametrize("name", sorted(RECORDED.keys() - CASES.keys()))
def test_signatures(name):
    now = signatures()[name]
    # `**options` has become real keywords, which the tests of results pass.
    released = [each for each in RECORDED[name] if not each.startswith("options ")]
    assert [each for each in now if each in released] == released
    for added in set(now) - set(RECORDED[name]):
        assert "KEYWORD_ONLY" in added
        assert "_empty" not in added
