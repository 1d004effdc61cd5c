"""Tables 3 to 5 of Hirose and Lahiri (2018), on a design like theirs.

Their covariates are not public. These 15 areas have the same number of coefficients, the same
area variance, and the same smallest, median and largest shrinkage factors.
"""

from dataclasses import replace

import numpy as np

from sae_core.models import area
from sae_core.prediction import Sample
from sae_core.settings import Model, Settings

A = 15.94
SHRINKAGE = np.concatenate([np.linspace(0.67, 0.5, 8), np.linspace(0.5, 0.46, 8)[1:]])
SHOWN = [0, 7, 14]
D = A * SHRINKAGE / (1 - SHRINKAGE)
X = np.column_stack([np.ones(15), np.random.default_rng(1992).normal(size=(15, 4))])
REML, ADJUSTED = (Settings(model=Model(formula="1", method=m)) for m in ("reml", "hirose-lahiri"))

# Relative bias, then relative root MSE, in percent, for the three areas shown.
PRINTED = {
    "Table 3, shrinkage factor": {
        "RE": (6.64, 16.95, 20.31, 28.70, 50.29, 56.90),
        "HL": (-2.86, -5.28, -6.09, 28.49, 41.96, 44.79),
    },
    "Table 4, MSE of the REML predictor": {
        "naive.RE": (-10.10, -17.50, -14.94, 21.33, 25.51, 25.68),
        "PB.RE": (-4.90, -11.81, -8.41, 20.60, 22.54, 22.91),
        "DL.RE": (1.52, 3.39, 10.48, 19.07, 10.64, 13.07),
        "Taylor.HL": (4.31, -0.35, 4.43, 18.33, 12.57, 13.52),
        "PB.BL": (-2.01, -6.57, -2.51, 26.88, 29.28, 31.91),
        "PB.HL": (3.83, -2.63, 1.96, 18.30, 15.48, 16.47),
    },
    "Table 5, MSE of the HL predictor": {
        "naive.RE": (-11.09, -18.39, -14.91, 21.64, 25.98, 25.67),
        "PB.RE": (-5.95, -12.76, -8.38, 20.66, 22.88, 22.91),
        "DL.RE": (0.40, 2.27, 10.51, 18.81, 10.23, 13.10),
        "Taylor.HL": (3.16, -1.43, 4.46, 17.90, 12.51, 13.54),
        "PB.BL": (-3.09, -7.57, -2.48, 26.68, 29.22, 31.92),
        "PB.HL": (2.68, -3.68, 1.99, 17.90, 15.53, 16.48),
    },
}


def bootstraps(sample, rng, replicates=200):
    """The paper's three bootstrap MSEs for one sample."""
    mse = {}
    for name, settings in (("PB.HL", ADJUSTED), ("PB.RE", REML)):
        fit = area.fit(sample, settings)
        truth, drawn = fit.simulate(sample, replicates, rng, rng)
        refits = area.refit(drawn, settings)
        again = refits.predict(drawn)
        mse[name] = ((again.estimate - truth) ** 2).mean(axis=0)
    own = fit.predict(sample)
    swing = (refits.predict(sample).estimate - own.estimate) ** 2
    g1 = 2 * own.conditional_variance - again.conditional_variance
    return {**mse, "PB.BL": (g1 + swing).mean(axis=0)}


def study(samples=20_000, bootstrapped=1000):
    """For each table, the true values and each estimator's values; and how often REML is zero."""
    rng = np.random.default_rng(2018)
    truth = rng.normal(0, np.sqrt(A), (samples, 15))
    drawn = Sample(np.arange(15), rng.normal(truth, np.sqrt(D)), D, X, tuple("abcde"))
    reml, adjusted = (area.refit(drawn, s).predict(drawn) for s in (REML, ADJUSTED))
    mse = {"naive.RE": reml.covariance.variances(), "DL.RE": reml.mse, "Taylor.HL": adjusted.mse}
    runs = [bootstraps(replace(drawn, y=y), rng) for y in drawn.y[:bootstrapped]]
    mse |= {name: np.array([run[name] for run in runs]) for name in (runs[0] if runs else ())}
    tables = [(SHRINKAGE, {"RE": 1 - reml.gamma, "HL": 1 - adjusted.gamma})]
    tables += [(((p.estimate - truth) ** 2).mean(axis=0), mse) for p in (reml, adjusted)]
    return tables, (reml.gamma[:, 0] == 0).mean()


def relative_errors(values, true):
    """Relative bias and relative root MSE in percent, for the areas shown."""
    errors = 100 * (values / true - 1)[:, SHOWN]
    return errors.mean(axis=0), np.sqrt((errors**2).mean(axis=0))


def main():
    tables, zeros = study()
    print("| Table | Estimator | Relative bias, % | printed | Relative RMSE, % | printed |")
    print("|---" * 6 + "|")
    for (title, printed), (true, estimators) in zip(PRINTED.items(), tables, strict=True):
        for name, figures in printed.items():
            bias, rmse = relative_errors(estimators[name], true)
            cells = [" ".join(f"{v:+.0f}" for v in row) for row in (bias, figures[:3])]
            cells += [" ".join(f"{v:.0f}" for v in row) for row in (rmse, figures[3:])]
            print(f"| {title} | {name} | {' | '.join(cells)} |")
            title = ""
    print(f"\nREML is zero in {zeros:.1%} of samples; the paper has 12.4%.")


if __name__ == "__main__":
    main()
