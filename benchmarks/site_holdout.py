"""Hold out each site of two real trials, calibrate on the rest, and check the answer.

A site *agrees* where its own 95% interval overlaps ours, which is the union of the
intervals over the region. The paper's rule needs two parts, so it gets the other sites
in two halves of about equal size; the other rules leave one site out at a time.
"""

import warnings

import numpy as np

from sklearn_transport import CalibrationSearchCV, TiltedORTransporter, gamma_grid

from .common import print_table, read_trial

GRID = gamma_grid(16, num=121)
RULES = {"paper's rule": {}, "union": {"combine": "union"}, "arms": {"match": "arms"}}


def canvassing():
    data = read_trial("ggn2003_six_cities.csv")
    propensity = data.groupby(["city", "turf"])["treatmen"].transform("mean")
    # A turf that was all treated, or not at all, says nothing about the effect.
    data = data.assign(propensity=propensity)[propensity.between(0, 1, inclusive="neither")]
    data = data.rename(columns={"city": "site", "treatmen": "a", "voted01": "y"})
    return data, ["voted00", "famsize"], ["voted00", "famsize"], sorted(data["site"].unique())


def stroke():
    data = read_trial("ist_extract.csv.gz")
    sizes = data["COUNTRY"].value_counts()
    data = data[data["OCCODE"].isin([1, 2, 3, 4])].rename(columns={"COUNTRY": "site"})
    data = data.assign(a=data["RXASP"] == "Y", y=data["OCCODE"] <= 2, propensity=0.5)
    shared = ["AGE", "SEX", "RCONSC"]
    return data, [*shared, "RSBP", "RDELAY", "STYPE"], shared, list(sizes.index[sizes >= 500])


def own_intervals(site):
    """Return the site's own weighted arm means and effect, each as (low, high)."""
    means, variances = [], []
    for arm in (0, 1):
        rows = site[site["a"] == arm]
        weight = 1 / (rows["propensity"] if arm else 1 - rows["propensity"])
        means.append(np.average(rows["y"], weights=weight))
        variances.append(np.sum((weight * (rows["y"] - means[-1]) / weight.sum()) ** 2))
    centre = np.array([*means, means[1] - means[0]])
    margin = 1.96 * np.sqrt([*variances, sum(variances)])
    return np.column_stack([centre - margin, centre + margin])


def our_intervals(result, region):
    if not region.any():
        return np.full((3, 2), np.nan)
    arms = result.arm_means()
    inside = arms[np.append(region.any(axis=1), region.any(axis=0))].groupby("arm")
    effect = result.verdict(region).loc[0, ["ci_low", "ci_high"]].to_numpy(float)
    return np.vstack([np.column_stack([inside["ci_low"].min(), inside["ci_high"].max()]), effect])


def halves(site):
    """Deal the sites, largest first, to whichever half is smaller."""
    totals, side = [0, 0], {}
    for name, size in site.value_counts().items():
        side[name] = int(totals[1] < totals[0])
        totals[side[name]] += size
    return site.map(side)


def hold_out(data, covariates, shared, name):
    """Return the site's own intervals, and ours under each rule."""
    source, site = data[data["site"] != name], data[data["site"] == name]
    # Small countries are pooled, since a part needs enough rows of both arms.
    parts = source["site"].where(source["site"].map(source["site"].value_counts()) >= 500, "other")
    model, ours = TiltedORTransporter(shared=shared, n_bootstrap=500, random_state=0), {}
    for rule, settings in RULES.items():
        search = CalibrationSearchCV(
            model, {"gamma0": GRID, "gamma1": GRID}, random_state=0, **settings
        )
        search.fit(
            source[covariates],
            source["y"],
            source["a"],
            propensity=source["propensity"],
            partition=parts if settings else halves(source["site"]),
            n_target=len(site),
        )
        result = search.transport(site[shared])
        ours.setdefault("Γ = 1", our_intervals(result, np.outer(GRID == 1, GRID == 1)))
        ours[rule] = our_intervals(result, search.region_)
    return own_intervals(site), ours


def describe(own, ours):
    if np.isnan(ours).any():
        return "empty"
    agrees = (ours[:, 0] <= own[:, 1]) & (own[:, 0] <= ours[:, 1])
    widths = ours[:, 1] - ours[:, 0]
    return " / ".join(
        f"{w:.2f}" + ("" if ok else " ✗") for w, ok in zip(widths, agrees, strict=True)
    )


def main():
    rows = []
    for data, covariates, shared, names in (canvassing(), stroke()):
        for name in names:
            own, ours = hold_out(data, covariates, shared, name)
            line = {
                "site": name,
                "its own means and effect": " / ".join(f"{x:.2f}" for x in own.mean(axis=1)),
            }
            rows.append(line | {rule: describe(own, found) for rule, found in ours.items()})
    print_table(rows)


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main()
