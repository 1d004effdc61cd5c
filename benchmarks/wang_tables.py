"""Tables 3.1 to 3.5 and 4.1 to 4.5 of Wang (2000), beside the printed figures.

A third of the areas each have sampling variance 1, 1.5 and 2, estimated on `df` degrees of
freedom. `wang_printed.csv` holds the paper's figures; four that are illegible are empty.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import sae_core
from sae_core.models.area.wang_fuller import Shares

PRINTED = pd.read_csv(Path(__file__).with_name("wang_printed.csv"))
SETTING = ["df", "areas", "area_variance"]
RESTRICTED = {
    "name": "wang",
    "source": {
        "table": "areas",
        "area": "area",
        "unit": "unit",
        "estimate": "y",
        "variance": "v",
        "df": "df",
    },
    "model": {"formula": "1", "method": "wang"},
    "benchmark": {"method": "variance"},
    "mse": {"method": "wang-fuller"},
}


def draw(df, m, A, samples):
    """True values, direct estimates and estimated variances, each (samples, m)."""
    rng, D = np.random.default_rng([df, m, int(100 * A)]), np.repeat([1, 1.5, 2], m // 3)
    truth = rng.normal(10, np.sqrt(A), (samples, m))
    return truth, rng.normal(truth, np.sqrt(D)), D * rng.chisquare(df, truth.shape) / df


def by_group(values):
    return values.reshape(len(values), 3, -1).mean(axis=(0, 2))


def chapter_3(df, m, A, samples=4000):
    """The estimator (3.66), with the product's MSE1 and MSE2."""
    truth, y, D = draw(df, m, A, samples)
    estimated = np.maximum(y.var(axis=1, ddof=1) - D.mean(axis=1), 0)[:, None]
    V = estimated + D
    B = D / V
    error = np.sqrt(2 * (V**2).sum(axis=1, keepdims=True)) / m
    shares = Shares(1 - B, B, np.full(m, float(df)), error / V, np.array(1 / m))
    g2 = B**2 * V.mean(axis=1, keepdims=True) / m
    return {
        "simulated": by_group((y - B * (y - y.mean(axis=1, keepdims=True)) - truth) ** 2),
        **{name: by_group(V * sum(shares.terms(name)) + g2) for name in ("mse1", "mse2")},
    }


def chapter_4(df, m, A, samples=500):
    """The whole product: each sample is a unit, benchmarked to its own total."""
    truth, y, D = draw(df, m, A, samples)
    codes = np.arange(y.size)
    frame = pd.DataFrame({"area": codes, "unit": codes // m, "y": y.ravel(), "v": D.ravel()})
    result = sae_core.estimate(frame.assign(df=df), sae_core.Product.model_validate(RESTRICTED))
    rows = result.estimates.sort_values("area", key=lambda area: area.astype(int))
    after, before, mse = (
        rows[name].to_numpy().reshape(y.shape) for name in ("estimate", "model_estimate", "mse")
    )
    return {
        "restricted_simulated": by_group((after - truth) ** 2),
        "restricted_estimated": by_group(mse),
        "inflation": by_group((after - truth) ** 2 - (before - truth) ** 2),
    }


def _cell(values):
    return " ".join("—" if np.isnan(v) else f"{v:.3f}".removeprefix("0") for v in values)


def _table(run, titles):
    print("| d | m | σ_b² | " + " | ".join(f"{t} | printed" for t in titles.values()) + " |")
    print("|---" * (3 + 2 * len(titles)) + "|")
    results = []
    for (df, m, A), printed in PRINTED.groupby(SETTING):
        ours = run(df, m, A)
        results.append(pd.DataFrame(ours, index=printed.index))
        cells = (_cell(source[name]) for name in titles for source in (ours, printed))
        print(f"| {df} | {m} | {A:.3g} | {' | '.join(cells)} |")
    results = pd.concat(results)
    print()
    for name, title in titles.items():
        gap = (results[name] / PRINTED[name] - 1).abs()
        print(f"{title}: median gap {gap.median():.1%}, largest {gap.max():.1%}")
    return results


def main():
    _table(chapter_3, {"simulated": "Simulated", "mse1": "MSE1", "mse2": "MSE2"})
    print()
    titles = {"restricted_simulated": "Simulated", "restricted_estimated": "Estimated"}
    print(f"Largest inflation by benchmarking: {_table(chapter_4, titles).inflation.max():.4f}")


if __name__ == "__main__":
    main()
