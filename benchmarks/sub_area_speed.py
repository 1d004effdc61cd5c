"""The cost of the sub-area model beside that of an area-level REML fit to the same rows."""

import numpy as np

from benchmarks.area_speed import best_of_five
from sae_core import fay_herriot
from sae_core.models import sub_area
from sae_core.prediction import Sample
from sae_core.settings import Model, Settings


def sub_areas(n, each):
    """Four coefficients, `each` sub-areas to a parent on average, and parents' codes as text."""
    rng = np.random.default_rng(n)
    parent = np.sort(rng.integers(0, n // each, n))
    X = np.column_stack([np.ones(n), rng.normal(size=(n, 3))])
    D = np.exp(0.5 * rng.normal(size=n))
    y = X.sum(axis=1) + rng.normal(size=n // each)[parent] + rng.normal(size=n) * np.sqrt(1 + D)
    codes = np.array([f"{i:07d}" for i in range(n // each)], dtype=object)[parent]
    return Sample(np.arange(n), y, D, X, ("1", "a", "b", "c"), parent=codes)


def fit_and_predict(sample, method):
    model = Model(type="sub-area", parent="parent", formula="1", method=method)
    return sub_area.fit(sample, Settings(model=model)).predict(sample)


def main():
    print("| Sub-areas | To a parent | Method | With MSEs, ms | Area-level REML, ms | Ratio |")
    print("|--:|--:|---|--:|--:|--:|")
    for n, each, methods in (
        (3_000, 10, ("reml", "ml", "fay-herriot", "bayes")),
        (100_000, 10, ("reml",)),
        (1_000_000, 10, ("reml",)),
        (1_000_000, 100, ("reml",)),
    ):
        sample = sub_areas(n, each)
        area = best_of_five(fay_herriot, sample.y, sample.variance, sample.X)
        for method in methods:
            ours = best_of_five(fit_and_predict, sample, method)
            print(f"| {n:,} | {each} | {method} | {ours:.0f} | {area:.1f} | {ours / area:.1f} |")


if __name__ == "__main__":
    main()
