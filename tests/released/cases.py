"""Analyses and signatures whose state at df135f6 is in `figures.json`.

To record them, put that release first on the path and run `python -m tests.released.cases`.
"""

import inspect
import json
from itertools import product
from pathlib import Path

import numpy as np
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression

import sklearn_transport

from ..studies import ESTIMATORS, SEARCH, ignoring_our_warnings, small_study

FILE = Path(__file__).with_name("figures.json")
_rng = np.random.default_rng(1)
_FOREST = RandomForestRegressor(5, min_samples_leaf=30)
DESIGNS = {
    "plain": {},
    "all shared": {"shared": ["age", "sex", "score"]},
    "weights": {"fit": {"sample_weight": _rng.uniform(0.5, 2, 600)}},
    "counts": {"fit": {"counts": _rng.integers(1, 4, 600)}},
    "clusters": {"fit": {"clusters": np.arange(600) // 3}},
    "propensity": {"fit": {"propensity": _rng.uniform(0.45, 0.55, 600)}},
    "propensity model": {"propensity_model": LinearRegression()},
    "groups": {"transport": {"groups": np.arange(300) % 3}},
    "forest": {"outcome_model": _FOREST},
    "ipw": {"pseudo_outcome": "ipw"},
    "aipw": {"pseudo_outcome": "aipw"},
}
CASES = {
    f"{kind}, {outcome}, {design}": (kind, outcome, design)
    for kind, outcome, design in product([*ESTIMATORS, SEARCH], ["binary", "numeric"], DESIGNS)
    if not (kind == "DR" and design.endswith("ipw"))
    and not (kind == "OR" and design == "forest" and outcome == "numeric")
    and not (kind == SEARCH and design in ("forest", "propensity model", "ipw", "aipw"))
}


def figures(kind, outcome, design):
    study = small_study(binary=outcome == "binary")
    study = study.but(target=study.target.assign(score=study.X["score"][:300] / 2))
    with ignoring_our_warnings():
        result = study.result(kind, **DESIGNS[design])
    table = result.to_frame()[["mean0", "mean1", "se", "ci_low", "ci_high"]]
    region = [] if result.region is None else result.region.ravel()
    return np.append(table.iloc[::4].to_numpy().ravel(), region).round(9).tolist()


def signatures():
    """Return each public callable's parameters, with their kinds and defaults."""
    found = {}
    for module in (sklearn_transport, sklearn_transport.datasets):
        for name in set(module.__all__) - {"datasets", "TransportWarning"}:
            public = getattr(module, name)
            members = inspect.getmembers(public) if inspect.isclass(public) else []
            ours = {
                f"{name}.{attribute}": member
                for attribute, member in members
                if attribute[0] != "_"
                and (isinstance(member, property) or "transport" in member.__module__)
            }
            for label, member in {name: public, **ours}.items():
                parameters = inspect.signature(member).parameters if callable(member) else {}
                found[label] = [f"{p.name} {p.kind} {p.default!r}" for p in parameters.values()]
    return dict(sorted(found.items()))


if __name__ == "__main__":
    recorded = {**signatures(), **{name: figures(*case) for name, case in CASES.items()}}
    lines = (f"{json.dumps(name)}: {json.dumps(values)}" for name, values in recorded.items())
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
