"""A small survey and products for it."""

import numpy as np
import pandas as pd

from sae_core import Product


def survey(sizes=(14, 12, 3), seed=0):
    """Areas in the units A, B, C…, with two groupings: `zone` crosses the units."""
    rng = np.random.default_rng(seed)
    m = sum(sizes)
    x, variance = rng.uniform(5, 15, m), rng.uniform(0.5, 4, m)
    unit = np.repeat([chr(65 + i) for i in range(len(sizes))], sizes)
    return pd.DataFrame(
        {
            "code": [f"{i + 1:03}" for i in range(m)],
            "state": unit,
            "y": 10 + 2 * x + rng.normal(0, 1.5, m) + rng.normal(0, np.sqrt(variance)),
            "v": variance,
            "x": x,
            "w": rng.normal(size=m),
            "people": rng.integers(100, 1000, m),
            "sampled": rng.integers(20, 60, m),
            "zone": [f"z{i % 3}" for i in range(m)],
            "district": [f"{u}{i % 2}" for i, u in enumerate(unit)],
        }
    )


def product(**sections):
    """The product of `survey`, with `sections` merged in. A key set to None is left out."""
    spec = {
        "name": "test",
        "source": {
            "table": "areas",
            "area": "code",
            "unit": "state",
            "estimate": "y",
            "variance": "v",
        },
        "model": {"formula": "x"},
    }
    for name, values in sections.items():
        if isinstance(values, dict):
            values = {k: v for k, v in (spec.get(name, {}) | values).items() if v is not None}
        spec[name] = values
    return Product.model_validate(spec)


def totals_of(frame, factor=1.02, se=2.0):
    sums = frame.groupby("state")["y"].sum()
    return pd.DataFrame({"state": sums.index, "total": factor * sums.to_numpy(), "se": se})


def supplied(**keys):
    return {"table": "totals", "estimate": "total", **keys}
