"""The textbook's prediction interval, and the score by which intervals are compared."""

import numpy as np
import pandas as pd
from scipy import stats


def own_estimates(data):
    """Return each site's difference in means and control mean, with their standard errors.

    A site needs two people in each arm. An arm with no spread gets the experiment's.
    """
    arms = data.groupby(["site", "treatment"])["outcome"].agg(["mean", "var", "size"])
    variance = arms["var"].mask(arms["var"] == 0, data["outcome"].var()) / arms["size"]
    mean, variance = arms["mean"].unstack(), variance.unstack()
    columns = {
        "effect": mean[1] - mean[0],
        "effect_se": np.sqrt(variance[0] + variance[1]),
        "mean0": mean[0],
        "mean0_se": np.sqrt(variance[0]),
    }
    return pd.DataFrame(columns).dropna()


def textbook_interval(estimates, errors, replication_se=0.0):
    """DerSimonian and Laird's τ², and a t quantile on K - 2 degrees of freedom."""
    y, w, k = np.asarray(estimates), np.asarray(errors) ** -2.0, len(estimates)
    q = w @ (y - np.average(y, weights=w)) ** 2
    tau2 = max((q - (k - 1)) / (w.sum() - w @ w / w.sum()), 0)
    w = 1 / (1 / w + tau2)
    half = stats.t.ppf(0.975, k - 2) * np.sqrt(tau2 + 1 / w.sum() + replication_se**2)
    return np.average(y, weights=w) + np.array([-half, half])


def interval_score(low, high, value):
    """Gneiting and Raftery's score of a 95% interval: its width, plus 40 times any miss."""
    return high - low + 40 * (max(low - value, 0) + max(value - high, 0))
