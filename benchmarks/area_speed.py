"""The cost of the area-level model, in milliseconds and in weighted regressions."""

import time

import numpy as np

from sae_core import fay_herriot
from sae_core.models import area
from sae_core.prediction import Sample
from sae_core.settings import Model, Settings

SIZES = (60, 3_143, 31_430, 314_300)


def best_of_five(work, *arguments):
    """Processor milliseconds, so that other programs disturb the figure little."""
    times = []
    for _ in range(5):
        start = time.process_time()
        work(*arguments)
        times.append(time.process_time() - start)
    return 1000 * min(times)


def areas(m, spread):
    """Four coefficients, and sampling variances whose logarithms have this standard deviation."""
    rng = np.random.default_rng(m)
    X = np.column_stack([np.ones(m), rng.normal(size=(m, 3))])
    D = np.exp(spread * rng.normal(size=m))
    return X.sum(axis=1) + rng.normal(size=m) * np.sqrt(1 + D), D, X


def regression(y, D, X):
    W = X.T / (1 + D)
    return y - X @ np.linalg.solve(W @ X, W @ y)


def bootstrap(sample, settings, fit):
    rng = np.random.default_rng(1)
    _, replicates = fit.simulate(sample, 200, rng, rng)
    return area.refit(replicates, settings).predict(replicates)


def main():
    print("| Areas | SD of log D | One regression, ms | REML with MSEs, ms | In regressions | "
          "Hirose–Lahiri / REML |\n|---|---|---|---|---|---|")  # fmt: skip
    for spread in (0.5, 1.5):
        for m in SIZES:
            data = areas(m, spread)
            unit, reml = best_of_five(regression, *data), best_of_five(fay_herriot, *data)
            adjusted = best_of_five(fay_herriot, *data, "hirose-lahiri")
            print(
                f"| {m:,} | {spread} | {unit:.2f} | {reml:.1f} | {reml / unit:.1f} | "
                f"{adjusted / reml:.1f} |"
            )

    print("\n| Method, 3,143 areas | Fit with MSEs, ms | 200 draws, refits and predictions, ms |")
    print("|---|---|---|")
    y, D, X = areas(3_143, 0.5)
    sample = Sample(np.arange(len(y)), y, D, X, ("1", "a", "b", "c"))
    for method in ("reml", "ml", "fay-herriot", "prasad-rao", "wang", "hirose-lahiri", "bayes"):
        settings = Settings(model=Model(formula="1", method=method))
        refits = "none"
        if method != "bayes":
            refits = f"{best_of_five(bootstrap, sample, settings, area.fit(sample, settings)):.0f}"
        print(f"| {method} | {best_of_five(fay_herriot, y, D, X, method):.1f} | {refits} |")


if __name__ == "__main__":
    main()
