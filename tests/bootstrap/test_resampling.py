"""Resamples have the multinomial's distribution, by whichever route they are drawn."""

import numpy as np
import pytest
from scipy import stats

from sklearn_transport._bootstrap.resampling import Resampler


@pytest.mark.parametrize("sizes", [[1], [1, 3, 40, 150, 151, 5000]])
@pytest.mark.parametrize("n_cells", [600, 1200])  # NumPy's sampler, and ours
def test_each_cell_is_binomial(sizes, n_cells):
    people = np.resize(np.array(sizes, dtype=float), n_cells)
    total = int(people.sum())
    counts = Resampler(people, np.array([0])).draw(1000, np.random.default_rng(0))
    assert (counts.sum(axis=1) == total).all()
    for size in sizes:
        law, drawn = stats.binom(total, size / total), counts[:, people == size].ravel()
        edges = np.unique(law.ppf(np.linspace(0.0005, 0.9995, 30)))
        observed = np.bincount(np.searchsorted(edges, drawn), minlength=len(edges) + 1)
        expected = np.diff(law.cdf(edges), prepend=0, append=1) * len(drawn)
        assert stats.chisquare(observed, expected).pvalue > 1e-4
    # Independent counts would give half of the cells twice this variance.
    half = counts[:, : n_cells // 2].sum(axis=1)
    assert half.var() == pytest.approx(total / 4, rel=0.15)


def test_each_stratum_keeps_its_size():
    people, starts = 1.0 + np.arange(3000) % 4, np.array([0, 1, 10, 2000])
    counts = Resampler(people, starts).draw(20, np.random.default_rng(0))
    assert (np.add.reduceat(counts, starts, axis=1) == np.add.reduceat(people, starts)).all()
    assert (counts[:, 1:].std(axis=0) > 0).all()
