"""Programs written against the first release keep working, with the same numbers."""

import inspect
import json

import numpy as np
import pytest

from .cases import CASES, FILE, figures, signatures

RECORDED = json.loads(FILE.read_text())
NOW = signatures()


@pytest.mark.parametrize("name", CASES)
def test_figures(name):
    # Means are promised. Replicates stop within a hundredth of a standard error.
    found, recorded = np.array(figures(*CASES[name])), np.array(RECORDED[name])
    np.testing.assert_allclose(found, recorded, rtol=0, atol=0.01 * recorded[2])
    np.testing.assert_allclose(
        *(each[:15].reshape(3, 5)[:, :2] for each in (found, recorded)), atol=5e-6
    )


@pytest.mark.parametrize("name", sorted(RECORDED.keys() - CASES.keys() - {"TransportResult"}))
def test_signatures(name):
    now = NOW[name]
    # A single arm has no treatment.
    now = [
        f"treatment POSITIONAL_OR_KEYWORD {inspect.Parameter.empty}"
        if each.startswith("treatment") and name.endswith(".fit")
        else each
        for each in now
    ]
    # `**options` has become real keywords, which the tests of results pass.
    released = [each for each in RECORDED[name] if not each.startswith("options ")]
    assert [each for each in now if each in released] == released
    for added in set(now) - set(RECORDED[name]):
        assert "KEYWORD_ONLY" in added
        assert "_empty" not in added
