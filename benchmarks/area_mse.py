"""Whether the MSE that each area-level method reports is the MSE that it has.

A cell gives the mean reported MSE over the mean squared error, and the coverage of 95% intervals.
"""

from dataclasses import dataclass, replace

import numpy as np

from sae_core.models import area
from sae_core.prediction import Sample
from sae_core.settings import Model, Mse, Settings

METHODS = ("reml", "ml", "fay-herriot", "prasad-rao", "hirose-lahiri", "wang")
UNSAMPLED = 5


@dataclass(frozen=True)
class Case:
    """m sampled areas, and five more with no sample. Sampling variances have median 1.5."""

    m: int
    A: float = 1.5
    spread: float = 4
    """The ratio of the largest sampling variance to the smallest."""
    p: int = 3
    df: float = np.inf
    scaled: bool = False
    heavy_tails: bool = False

    def draw(self, samples):
        rng, n = np.random.default_rng(self.m), self.m + UNSAMPLED
        X = np.column_stack([np.ones(n), rng.normal(size=(n, self.p - 1))])
        D = 1.5 * self.spread ** np.append(np.linspace(-0.5, 0.5, self.m), [np.nan] * UNSAMPLED)
        z = rng.uniform(0.5, 2, n) if self.scaled else np.ones(n)
        shape = (samples, n)
        b = rng.standard_t(5, shape) * 0.6**0.5 if self.heavy_tails else rng.normal(size=shape)
        truth = X.sum(axis=1) + z * np.sqrt(self.A) * b
        y = truth + np.sqrt(D) * rng.normal(size=shape)
        if self.df < np.inf:
            D = D * rng.chisquare(self.df, shape) / self.df
        terms, df = tuple(map(str, range(self.p))), np.full(n, float(self.df))
        return truth, Sample(np.arange(n), y, D, X, terms, effect_scale=z, df=df)


def predictions(drawn, settings):
    """Estimates, MSEs and limits, each (samples, n)."""
    if settings.model.method == "bayes":
        each = (replace(drawn, y=y) for y in drawn.y)
        parts = [area.fit(sample, settings).predict(sample) for sample in each]
        return np.stack([(p.estimate, p.mse, *p.interval) for p in parts], axis=1)
    p = area.refit(drawn, settings).predict(drawn)
    half = 1.959964 * np.sqrt(p.mse)
    return p.estimate, p.mse, *(p.interval or (p.estimate - half, p.estimate + half))


def measure(case, method, samples, mse=None, **model):
    """For the sampled areas and for the others: the ratio, the coverage and the true MSE."""
    truth, drawn = case.draw(samples)
    settings = Settings(model=Model(formula="1", method=method, **model), mse=mse or Mse())
    estimate, reported, lower, upper = predictions(drawn, settings)
    squares, covered = (estimate - truth) ** 2, (lower < truth) & (truth < upper)
    return [
        (reported[:, i].mean() / squares[:, i].mean(), covered[:, i].mean(), squares[:, i].mean())
        for i in (drawn.sampled, ~drawn.sampled)
    ]


def _row(*cells):
    shown = (c if isinstance(c, str) else f"{c[0]:.2f}, {100 * c[1]:.0f}%" for c in cells)
    print(f"| {' | '.join(shown)} |")


def _head(*titles):
    print()
    _row(*titles)
    print("|---" * len(titles) + "|")


def main():
    _head("Known variances", *METHODS, "bayes")
    cases = {
        "200 areas": Case(200),
        "50 areas": Case(50),
        "15 areas": Case(15),
        "50 areas, z from 0.5 to 2": Case(50, scaled=True),
        "50 areas, effects t on 5 df": Case(50, heavy_tails=True),
        "50 areas, variances 1,000-fold apart": Case(50, spread=1000),
        "50 areas, A = 0.3": Case(50, A=0.3),
        "50 areas, A = 0.015": Case(50, A=0.015),
    }
    for name, case in cases.items():
        cells = [measure(case, method, 200_000 // case.m) for method in METHODS]
        cells.append(measure(case, "bayes", 30_000 // case.m if case.m > 50 else 1000))
        _row(name, *(cell[0] for cell in cells))
        if case.m < 200 and case == Case(case.m):
            _row("… areas with no sample", *(cell[1] for cell in cells))

    variants = {
        "analytic": Mse(),
        "MSE2": Mse(method="wang-fuller"),
        "MSE1": Mse(method="wang-fuller", variant="mse1"),
    }
    _head("Estimated variances", "MSE", *METHODS)
    estimated = {
        "5 df, 99 areas, γ 0.5": Case(99, spread=2, p=1, df=5),
        "5 df, 99 areas, γ 0.2": Case(99, A=0.4, spread=2, p=1, df=5),
        "2 df, 99 areas, γ 0.5": Case(99, spread=2, p=1, df=2),
        "9 df, 36 areas, z from 0.5 to 2": Case(36, df=9, scaled=True),
        "5 df, 15 areas, γ 0.5": Case(15, df=5),
    }
    for name, case in estimated.items():
        for label, mse in variants.items():
            _row(name, label, *(measure(case, m, 200_000 // case.m, mse)[0] for m in METHODS))
            name = ""

    _head("True A, with a floor of 0.75", "wang", "reml")
    for A in (0.0, 0.375, 0.75, 1.5):
        cells = (measure(Case(50, A), m, 4000, min_variance_ratio=0.5) for m in ("wang", "reml"))
        _row(str(A), *(cell[0] for cell in cells))


if __name__ == "__main__":
    main()
