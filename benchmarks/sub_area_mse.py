"""Is the sub-area model's reported MSE its true one? Simulated at 30 sampled parents."""

import numpy as np
import pandas as pd

import sae_core
from sae_core.covariance import indicator
from sae_core.models import sub_area
from sae_core.prediction import Sample
from sae_core.settings import Model, Settings

KINDS = ("Sampled", "No sample", "In a parent with no sample")


def design():
    """33 parents with 2 to 5 sampled sub-areas and up to 4 others; three have no sample."""
    rng = np.random.default_rng(0)
    sampled, others = rng.integers(2, 6, 33), rng.integers(0, 5, 33)
    parent = np.repeat(np.arange(33), sampled + others)
    position = np.concatenate([np.arange(count) for count in sampled + others])
    kind = np.where(parent >= 30, 2, position >= sampled[parent])
    n = len(parent)
    return pd.DataFrame(
        {
            "parent": parent,
            "kind": np.array(KINDS)[kind],
            "x": rng.normal(size=n),
            "D": np.where(kind == 0, np.exp(rng.uniform(np.log(0.3), np.log(3), n)), np.nan),
            "region": parent % 5,
            "zone": rng.integers(0, 5, n),
        }
    )


def draw(rows, replicates, theta, seed):
    """True values and direct estimates, each of (replicates, sub-areas)."""
    rng, shape = np.random.default_rng(seed), (replicates, len(rows))
    effects = rng.normal(0, theta[0] ** 0.5, (replicates, 33))[:, rows["parent"]]
    truth = 30 + 2 * rows["x"].to_numpy() + effects + rng.normal(0, theta[1] ** 0.5, shape)
    return truth, truth + np.sqrt(rows["D"].to_numpy()) * rng.normal(size=shape)


def model_bias(method, theta, replicates, seed=1):
    """The relative bias of the MSE for each target, in percent, straight from the model."""
    rows = design()
    truth, y = draw(rows, replicates, theta, seed)
    X, parent = np.column_stack([np.ones(len(rows)), rows["x"]]), rows["parent"].to_numpy()
    sample = Sample(rows.index.to_numpy(), y, rows["D"].to_numpy(), X, ("1", "x"), parent=parent)
    model = Model(type="sub-area", parent="parent", formula="x", method=method)
    found = sub_area.refit(sample, Settings(model=model)).predict(sample)
    errors = found.estimate - truth
    ratio = found.mse.mean(axis=0) / (errors**2).mean(axis=0)
    bias = {kind: ratio[rows["kind"] == kind].mean() for kind in KINDS}

    mean = averaged(found.covariance) + averaged(found.excess)
    for name, groups in (
        ("Parents", parent),
        ("Groups of parents", rows["region"].to_numpy()),
        ("Groups across parents", rows["zone"].to_numpy()),
        ("Total", 0 * parent),
    ):
        W = indicator(groups).toarray()
        bias[name] = (np.diag(W @ mean @ W.T) / ((W @ errors.T) ** 2).mean(axis=1)).mean()
    return 100 * (pd.Series(bias) - 1)


def averaged(M):
    """The mean of the replicates' covariances, as a matrix."""
    axes = ([0, 2], [0, 2])
    within = np.tensordot(M.within * M.signs, M.within, axes) * (M.block[:, None] == M.block)
    total = np.diag(M.diagonal.sum(axis=0)) + within + np.tensordot(M.shared, M.shared, axes)
    return total / len(M.diagonal)


SCENARIOS = {
    "REML": {},
    "Benchmarked to the direct total": {"benchmark": {"method": "variance"}},
    "Benchmarked to an exact total": {
        "benchmark": {"method": "covariance", "totals": {"table": "totals", "estimate": "total"}}
    },
    "Log transform": {"model": {"transform": "log"}},
    "Log transform, ratio to the direct total": {
        "model": {"transform": "log"},
        "benchmark": {"method": "ratio"},
    },
    "Bootstrap, benchmarked to the direct total": {
        "mse": {"method": "bootstrap", "replicates": 40},
        "benchmark": {"method": "variance"},
    },
    "Bayes": {"model": {"method": "bayes"}},
}


def chain_bias(sections, replicates, seed=1):
    """The same through the whole chain, with each replicate a unit, and the areas' coverage."""
    rows = design()
    truth, y = draw(rows, replicates, (1, 1), seed)
    variance = np.broadcast_to(rows["D"], y.shape)
    if sections.get("model", {}).get("transform") == "log":
        truth, y = np.exp(0.15 * truth), np.exp(0.15 * y)
        variance = variance * (0.15 * y) ** 2
    frame = pd.concat([rows] * replicates, ignore_index=True).assign(
        unit=np.repeat(np.arange(replicates), len(rows)),
        area=np.arange(y.size),
        y=y.ravel(),
        variance=variance.ravel(),
        truth=truth.ravel(),
    )
    groupings = {
        "parent": "Parents",
        "region": "Groups of parents",
        "zone": "Groups across parents",
    }
    for name in groupings:
        frame[name] += 100 * frame["unit"]
    model = {"type": "sub-area", "parent": "parent", "formula": "x", **sections.get("model", {})}
    source = {"table": "t", "area": "area", "unit": "unit", "estimate": "y", "variance": "variance"}
    aggregates = [{"by": "region"}, {"by": "zone"}]
    product = sae_core.Product.model_validate(
        {
            "name": "simulated",
            "source": source,
            "aggregates": aggregates,
            **sections,
            "model": model,
        }
    )
    totals = pd.DataFrame({"unit": np.arange(replicates), "total": truth.sum(axis=1)})
    result = sae_core.estimate(frame, product, tables={"totals": totals})

    def ratios(published, true):
        squares = (published["estimate"].to_numpy() - np.ravel(true)) ** 2
        reported = published["mse"].to_numpy()
        return reported.reshape(replicates, -1).sum(axis=0) / squares.reshape(replicates, -1).sum(0)

    areas = result.estimates
    of_areas = ratios(areas, truth)
    bias = {kind: of_areas[rows["kind"] == kind].mean() for kind in KINDS}
    for name, title in groupings.items():
        published = result.aggregates[result.aggregates["grouping"] == name]
        bias[title] = ratios(published, frame.groupby(name)["truth"].sum()).mean()
    return 100 * (pd.Series(bias) - 1), frame["truth"].between(areas.lower, areas.upper).mean()


def print_table(first, rows):
    table = pd.DataFrame(rows).T
    print(f"| {first} | {' | '.join(table.columns)} |\n|---|{'--:|' * table.shape[1]}")
    for title, row in table.iterrows():
        print(f"| {title} | {' | '.join(row)} |")


def main():
    percent = "{:+.1f}".format
    print_table(
        "Method; sv, su",
        {
            f"{method}; {theta[0]}, {theta[1]}": model_bias(method, theta, 10_000).map(percent)
            for theta in ((1, 1), (3, 0.5), (0.2, 0.2))
            for method in ("reml", "ml", "fay-herriot")
        },
    )
    print(flush=True)
    rows = {}
    for title, sections in SCENARIOS.items():
        bias, coverage = chain_bias(sections, 400 if title == "Bayes" else 1000)
        rows[title] = {**bias.map(percent), "Coverage": f"{coverage:.1%}"}
    print_table("Setting", rows)


if __name__ == "__main__":
    main()
