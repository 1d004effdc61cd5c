"""Is the MSE that the chain reports the MSE that it has? Simulated at 24 areas per unit.

Every replicate is one unit of a single product, so the whole public path is measured.
"""

from dataclasses import dataclass
from itertools import product as pairs

import numpy as np
import pandas as pd
from scipy.special import expit

import sae_core

AREAS = 24
METHODS = ("variance", "ratio", "difference", "mse", "covariance")
# The regression's level and spread on the model's scale, the area variance, g⁻¹ and 1/g′.
SCALES = {
    "none": (20, 3, 1.0, lambda y: y, lambda v: np.ones_like(v)),
    "log": (6, 0.5, 0.03, np.exp, lambda v: v),
    "logit": (-1, 0.5, 0.08, expit, lambda v: v * (1 - v)),
    "arcsine": (0.6, 0.1, 0.003, lambda y: np.sin(y) ** 2, lambda v: 2 * np.sqrt(v * (1 - v))),
    0.5: (20, 3, 1.0, lambda y: y**2, lambda v: 2 * np.sqrt(v)),
}


@dataclass(frozen=True)
class Scenario:
    method: str | None = "variance"
    totals: str = "own"
    """own, same, exact or independent"""
    transform: str | float = "none"
    gaps: bool = False
    """Four further areas have no sample, and one has no covariate."""
    means: bool = False
    minimum: bool = False
    """The true values lie just above a lower bound."""
    limit: bool = False
    bootstrap: str | None = None


def simulate(scenario, replicates, seed=1):
    """Each area's published row in each replicate, with its `truth` and `group`."""
    design, rng = np.random.default_rng(0), np.random.default_rng(seed)
    level, spread, A, back, slope = SCALES[scenario.transform]
    m = AREAS + 5 * scenario.gaps
    x = design.normal(size=m)
    D = A * np.append(np.geomspace(0.3, 3, AREAS), np.ones(m - AREAS))
    size = design.uniform(1, 4, m)
    omega = size / size.sum() if scenario.means else np.ones(m)
    theta = level + spread * x + np.sqrt(A) * rng.normal(size=(replicates, m))
    floor = level + spread * x - 1.5 * np.sqrt(A)
    if scenario.minimum:
        theta = np.maximum(theta, floor)
    truth, direct = back(theta), back(theta + np.sqrt(D) * rng.normal(size=theta.shape))
    noise = np.sqrt(omega**2 @ (D * slope(back(level + spread * x)) ** 2)) / 2
    total = (direct if scenario.totals == "same" else truth) @ omega
    if scenario.totals == "independent":
        total = total + noise * rng.normal(size=replicates)
    position = np.tile(np.arange(m), replicates)
    frame = pd.DataFrame(
        {
            "area": np.arange(replicates * m),
            "unit": np.repeat(np.arange(replicates), m),
            "y": np.where(position > AREAS, np.nan, direct.ravel()),
            "v": (D * slope(direct) ** 2).ravel(),
            "x": np.where(position == AREAS, np.nan, x[position]),
            "size": size[position],
            "floor": back(floor)[position],
        }
    )
    totals = pd.DataFrame({"unit": np.arange(replicates), "total": total, "se": noise})
    result = sae_core.estimate(frame, _product(scenario), tables={"totals": totals})
    names = np.repeat(
        ["small D", "middling D", "large D", "no covariate", "no sample"], [8, 8, 8, 1, 4]
    )
    return result.estimates.assign(truth=truth.ravel(), group=names[position])


def _product(scenario):
    source = {"table": "t", "area": "area", "unit": "unit", "estimate": "y", "variance": "v"}
    spec = {
        "name": "simulated",
        "source": source | ({"size": "size"} if scenario.means else {}),
        "model": {"formula": "x", "transform": scenario.transform},
    }
    if scenario.limit:
        spec["model"]["limit"] = {"se": 1}
    if scenario.bootstrap:
        spec["mse"] = {"method": "bootstrap", "replicates": 100, "variant": scenario.bootstrap}
    if scenario.method:
        spec["benchmark"] = {"method": scenario.method}
        extra = {"same": {"sample": "same"}, "exact": {}, "independent": {"se": "se"}}
        if scenario.totals in extra:
            totals = {"table": "totals", "estimate": "total", **extra[scenario.totals]}
            spec["benchmark"]["totals"] = totals
        if scenario.minimum:
            spec["benchmark"]["minimum"] = "floor"
    return sae_core.Product.model_validate(spec)


def summarise(rows):
    """Each group's relative bias of the MSE, and the coverage of all intervals."""
    groups = rows.assign(error=(rows.estimate - rows.truth) ** 2).groupby("group", sort=False)
    bias = groups.mse.mean() / groups.error.mean() - 1
    return bias, rows.truth.between(rows.lower, rows.upper).mean()


def scenarios():
    for transform, gaps, totals, method in pairs(
        ("none", "log"), (False, True), ("own", "exact", "independent"), METHODS
    ):
        title = {"none": "No transform", "log": "Log"}[transform] + ", with gaps" * gaps
        yield f"{title}; {totals} totals", Scenario(method, totals, transform, gaps)
    for transform in SCALES:
        yield (
            f"Transform {transform}, with gaps; no benchmarking",
            Scenario(None, "own", transform, True),
        )
    for transform in ("logit", "arcsine", 0.5):
        yield f"Transform {transform}, means; own totals", Scenario(transform=transform, means=True)
    yield "With gaps; totals from the same sample", Scenario(totals="same", gaps=True)
    yield "Limited translation; own totals", Scenario(limit=True)
    yield "A lower bound; exact totals", Scenario(totals="exact", minimum=True)
    for variant, transform in pairs(("corrected", "plain", "butar-lahiri"), ("none", "log")):
        scenario = Scenario("ratio", "own", transform, True, bootstrap=variant)
        yield f"Bootstrap, {variant}; transform {transform}, with gaps; own totals", scenario


def _span(bias):
    ends = dict.fromkeys(f"{end:+.1f}" for end in (bias.min(), bias.max()))
    return " to ".join(ends) + "%" if len(bias) else ""


def main(replicates=2000):
    found = {}
    for title, scenario in scenarios():
        found.setdefault(title, []).append(summarise(simulate(scenario, replicates)))
    print("| Setting | Sampled areas | Areas with no sample | Coverage of 95% intervals |")
    print("|---|---|---|---|")
    for title, runs in found.items():
        bias = 100 * pd.concat([run[0] for run in runs])
        sampled, unsampled = bias[bias.index.str.endswith("D")], bias[bias.index == "no sample"]
        cells = [_span(b) for b in (sampled, unsampled)]
        print(f"| {title} | {cells[0]} | {cells[1]} | {min(run[1] for run in runs):.1%} |")


if __name__ == "__main__":
    main()
