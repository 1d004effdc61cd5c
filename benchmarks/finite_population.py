"""Repeated small samples from finite populations: error and coverage against the true means.

The Oregon populations need SAE_TEST_DATA. `--bootstrap` and `--proportions` print other tables.
"""

import os
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import sae_core

SOURCE = {
    "table": "areas",
    "area": "area",
    "unit": "sample",
    "estimate": "y",
    "variance": "v",
    "sample_size": "n",
}
HIROSE_LAHIRI = {"method": "hirose-lahiri"}
GVF = {"model": "gvf"}
BY_MEAN = {"model": "gvf", "formula": "log(n) + log(synthetic)"}
# Direct variances can be zero, which the pipeline refuses: only those are taken from a model.
DIRECT = {"model": "gvf", "keep_direct_above": 1}

BASELINE, RECOMMENDED = "Direct, REML", "**gvf, Hirose–Lahiri**"
PROPORTIONAL = "1/n with `effect_scale`"
SETTINGS = {
    BASELINE: {"variance": DIRECT},
    "Direct, Wang–Fuller": {"variance": DIRECT, "mse": {"method": "wang-fuller"}},
    RECOMMENDED: {"variance": GVF, "model": HIROSE_LAHIRI},
    "gvf with `log(synthetic)`": {"variance": BY_MEAN, "model": HIROSE_LAHIRI},
    PROPORTIONAL: {
        "variance": {"model": "power", "size_exponent": -1, "mean_exponent": 0},
        "model": {**HIROSE_LAHIRI, "effect_scale": "sqrt(x)"},
    },
}
TRANSFORMS = {BASELINE: SETTINGS[BASELINE]} | {
    f"gvf, {name}": {"variance": GVF, "model": {**HIROSE_LAHIRI, "transform": name}}
    for name in ("none", "logit", "arcsine")
}
BOOTSTRAP = {"method": "bootstrap", "replicates": 200}
BOOTSTRAPS = {
    BASELINE: SETTINGS[BASELINE],
    "Direct, corrected": {"variance": DIRECT, "model": HIROSE_LAHIRI, "mse": BOOTSTRAP},
    "gvf, corrected": {**SETTINGS[RECOMMENDED], "mse": BOOTSTRAP},
    "gvf, plain": {**SETTINGS[RECOMMENDED], "mse": {**BOOTSTRAP, "variant": "plain"}},
    "gvf, REML, Butar–Lahiri's": {"variance": GVF, "mse": {**BOOTSTRAP, "variant": "butar-lahiri"}},
}


@dataclass(frozen=True)
class Population:
    """Every record of every area, the areas' covariate, and how many records a sample takes."""

    records: list[np.ndarray]
    x: np.ndarray
    n: np.ndarray

    def samples(self, count, seed):
        """Simple random samples without replacement, with a row for each sample and area."""
        rng, frames = np.random.default_rng(seed), []
        for area, (values, x, n) in enumerate(zip(self.records, self.x, self.n, strict=True)):
            drawn = rng.permuted(np.tile(values, (count, 1)), axis=1)[:, :n]
            columns = {
                "sample": np.arange(count),
                "area": np.arange(count) * len(self.x) + area,
                "y": drawn.mean(axis=1),
                "v": drawn.var(axis=1, ddof=1) * (1 / n - 1 / len(values)),
            }
            frames.append(pd.DataFrame({**columns, "n": n, "x": x, "truth": values.mean()}))
        return pd.concat(frames, ignore_index=True)


def oregon(folder, design):
    """The plots as a population of 36 counties: biomass, with mean canopy cover as covariate."""
    counties = pd.read_csv(Path(folder) / "fia_oregon_plots" / "plots.csv").groupby("COUNTYFIPS")
    plots = counties.size().to_numpy()
    n = {
        "3 to 12 plots": np.random.default_rng(5).integers(3, 13, len(plots)),
        "5 plots": np.full(len(plots), 5),
        "a quarter of the plots": np.maximum(plots // 4, 3),
    }[design]
    records = [values.to_numpy() for _, values in counties.DRYBIO_AG_TPA_live_ADJ]
    return Population(records, counties.tcc16.mean().to_numpy(), np.minimum(n, plots - 1))


SHAPES = {
    "Gamma": lambda rng, mean, size: rng.gamma(2, mean / 2, size),
    "Lognormal": lambda rng, mean, size: mean * rng.lognormal(-0.5, 1, size),
    "Half zeros": lambda rng, mean, size: rng.gamma(2, mean, size) * (rng.random(size) < 0.5),
    "Normal": lambda rng, mean, size: rng.normal(mean, 18, size),
    "Normal, unequal spreads": lambda rng, mean, size: rng.normal(
        mean, rng.lognormal(np.log(15), 0.5), size
    ),
}


def simulated(shape):
    """60 areas of 300 records, of which a sample takes 3 to 12."""
    rng = np.random.default_rng(0)
    x = rng.uniform(20, 50, 60)
    means = np.maximum(x + rng.normal(0, 6, 60), 3)
    n = rng.integers(3, 13, 60)
    return Population([SHAPES[shape](rng, mean, 300) for mean in means], x, n)


def proportions(middle):
    """60 areas of 300 ones and zeros, of which a sample takes 5 to 30."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 60)
    odds = middle / (1 - middle) * np.exp(x + rng.normal(0, 0.4, 60))
    records = [1.0 * (rng.random(300) < p) for p in odds / (1 + odds)]
    return Population(records, x, rng.integers(5, 31, 60))


def measure(samples, settings):
    """The squared error, the coverage of 95% intervals, and the mean reported MSE."""
    model = {"formula": "x", **settings.get("model", {})}
    product = {"name": "means", "source": SOURCE, **settings, "model": model}
    rows = sae_core.estimate(samples, sae_core.Product.model_validate(product)).estimates
    truth = samples.set_index("area").truth[rows.area.astype(int)].to_numpy()
    covered = (rows.lower <= truth) & (truth <= rows.upper)
    return np.mean((rows.estimate - truth) ** 2), covered.mean(), rows.mse.mean()


def print_table(populations, settings, count):
    print(f"Coverage / squared error against the first column / MSE over error; {count} samples\n")
    print("| Population | " + " | ".join(settings) + " |\n|---|" + "---|" * len(settings))
    for name, population in populations.items():
        samples = population.samples(count, seed=1)
        found = [measure(samples, choice) for choice in settings.values()]
        cells = (f"{c:.1%} / {e / found[0][0]:.2f} / {mse / e:.2f}" for e, c, mse in found)
        print(f"| {name} | " + " | ".join(cells) + " |", flush=True)


def main():
    populations = {shape: simulated(shape) for shape in SHAPES}
    if folder := os.environ.get("SAE_TEST_DATA"):
        for design in ("3 to 12 plots", "5 plots", "a quarter of the plots"):
            populations[f"Oregon, {design}"] = oregon(folder, design)
    if "--bootstrap" in sys.argv:
        print_table(populations, BOOTSTRAPS, 60)
    elif "--proportions" in sys.argv:
        print_table({f"Near {p:.0%}": proportions(p) for p in (0.05, 0.15, 0.4)}, TRANSFORMS, 100)
    else:
        print_table(populations, SETTINGS, 300)


if __name__ == "__main__":
    main()
