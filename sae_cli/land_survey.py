"""A simulated land survey with a known truth, shaped like the one in Wang's chapter 2."""

from typing import Any

import numpy as np
import pandas as pd

STATES, STATES_ACROSS, AREAS_ACROSS = 50, 10, 12
REGIONS = np.array(["West", "Mountain", "Plains", "Lakes", "East"])


def simulate(seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The survey, and each area's true change."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(60, 141, STATES)
    sizes[[7, 31]] = 4, 8  # too small for a fit of their own
    state = np.repeat(np.arange(STATES), sizes)
    place = np.concatenate([np.arange(size) for size in sizes])
    _, county = np.unique(state * 1000 + place // 2, return_inverse=True)
    m, counties = len(state), county.max() + 1

    population = np.round(rng.lognormal(10.2, 1.0, counties))[county]
    growth = np.round(population * rng.normal(0.05, 0.05, counties)[county])
    share = rng.gamma(3, size=m)
    share /= np.bincount(county, share)[county]
    extent = np.clip(np.round(rng.gamma(2, 30, m)), 2, 250)  # in sample segments
    convertible = np.round(extent * rng.uniform(1500, 5000, m))

    # On the scale of the power 0.375, change is linear in the two covariates.
    pressure = 0.45 * (share * population / 15) ** 0.375
    pressure += 0.55 * (share * np.maximum(growth, 1)) ** 0.375
    level = pressure * rng.lognormal(0, 0.1, STATES)[state] + extent**0.375 * rng.normal(0, 0.25, m)
    truth = np.minimum(np.maximum(level, 1) ** (1 / 0.375), convertible / 2)

    segments = np.where(rng.random(m) < 0.02, 0, extent).astype(int)
    direct, variance = _sample(truth, segments, rng)
    codes = [f"{s + 1:02}{p + 1:03}" for s, p in zip(state, place, strict=True)]
    survey = pd.DataFrame(
        {
            "area": codes,
            "state": [f"S{s + 1:02}" for s in state],
            "county": [f"C{c:04}" for c in county],
            "region": REGIONS[state % STATES_ACROSS // 2],
            "name": [f"Watershed {code}" for code in codes],
            "segments": segments,
            "urban_change": direct,
            "urban_change_variance": variance,
            "urban_1992": np.ceil(share * population / 3),
            "convertible": convertible,
            "population_1992": population,
            "population_1997": population + growth,
        }
    )
    return survey, pd.DataFrame({"area": codes, "urban_change": truth})


def _sample(
    truth: np.ndarray, segments: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Unbiased direct estimates and their variances. Few segments see any change, so both are
    skewed, and both are zero where none does."""
    n = np.maximum(segments, 2)
    # This many segments with change give a variance near n^-0.25 truth^1.25, Wang's (2.7).
    chance = np.minimum(n**0.25 * truth**0.75 / 40 / n, 0.9)
    area = np.repeat(np.arange(len(n)), rng.binomial(n, chance))
    acres = rng.gamma(3, 1 / 3, len(area)) * (truth / (n * chance))[area]
    total, squares = (np.bincount(area, values, len(n)) for values in (acres, acres**2))
    variance = (n * squares - total**2) / (n - 1)
    unsampled = np.where(segments == 0, np.nan, 0)
    return np.round(total) + unsampled, np.round(variance) + unsampled


def shapes(codes: list[str]) -> dict[str, Any]:
    """GeoJSON that lays the areas out as squares, state by state."""
    features = []
    for code in codes:
        state_row, state_column = divmod(int(code[:2]) - 1, STATES_ACROSS)
        row, column = divmod(int(code[2:]) - 1, AREAS_ACROSS)
        x = -110 + (state_column * (AREAS_ACROSS + 1) + column) / 4
        y = 45 - (state_row * (AREAS_ACROSS + 1) + row) / 4
        ring = [[x, y], [x, y - 0.25], [x + 0.25, y - 0.25], [x + 0.25, y], [x, y]]
        geometry = {"type": "Polygon", "coordinates": [ring]}
        features.append({"type": "Feature", "id": code, "properties": {}, "geometry": geometry})
    return {"type": "FeatureCollection", "features": features}
