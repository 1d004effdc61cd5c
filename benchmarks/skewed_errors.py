"""Wang (2000), chapter 5: the bias that skewed sampling errors cause under direct variances."""

import numpy as np
import pandas as pd

import sae_core
from sae_core.models import area
from sae_core.prediction import Sample
from sae_core.settings import Settings

AREA_VARIANCES = (0.1, 0.25, 3 / 7, 2 / 3, 1, 1.5, 7 / 3)
# Table 5.1 by (d, m): the mean and the variance of the error in the mean of all areas.
# The fourth mean of the last design is printed as −0.0100, which its own MSE column contradicts.
PRINTED = {
    (5, 36): (
        (-0.0672, -0.0876, -0.1178, -0.1388, -0.1501, -0.1588, -0.1463),
        (0.0454, 0.0485, 0.0480, 0.0453, 0.0422, 0.0418, 0.0380),
    ),
    (9, 99): (
        (-0.0568, -0.0763, -0.1027, -0.1261, -0.132, -0.1335, -0.1290),
        (0.0177, 0.0175, 0.0172, 0.0158, 0.0137, 0.0148, 0.0149),
    ),
    (14, 225): (
        (-0.0393, -0.0694, -0.0915, -0.100, -0.1124, -0.1159, -0.1033),
        (0.0084, 0.0077, 0.0073, 0.0069, 0.0065, 0.0065, 0.0061),
    ),
}
MODEL = {"formula": "1", "method": "wang"}


def draw(d, m, area_variance, samples, seed):
    """Section 5.3: true values, estimates, estimated variances and true variances."""
    rng = np.random.default_rng(seed)
    true_variance = np.repeat([1.0, 1.5, 2.0], m // 3)
    truth = rng.normal(10, area_variance**0.5, (samples, m))
    errors = rng.chisquare(3, (samples, m, d + 1)) - 3
    errors *= np.sqrt((d + 1) * true_variance / 6)[:, None]
    return truth, truth + errors.mean(-1), errors.var(-1, ddof=1) / (d + 1), true_variance


def error_of_the_mean(d, m, area_variance, samples=4000, seed=1):
    """The first two columns of Table 5.1."""
    truth, y, v, _ = draw(d, m, area_variance, samples, seed)
    sample = Sample(np.arange(m), y, v, np.ones((m, 1)), ("Intercept",))
    fits = area.refit(sample, Settings.model_validate({"model": MODEL}))
    errors = (fits.predict(sample).estimate - truth).mean(axis=1)
    return errors.mean(), errors.var()


def bias_by_group(d=9, m=99, area_variance=1.0, samples=1000, seed=2):
    """Each sampling variance's bias: simulated, by (5.23), as reported, and after two remedies."""
    truth, y, v, true_variance = draw(d, m, area_variance, samples, seed)
    skewness = 4 / np.sqrt(6 * (d + 1))
    areas = np.arange(y.size)
    frame = pd.DataFrame({"unit": areas // m, "area": areas, "y": y.ravel(), "v": v.ravel()})
    frame = frame.assign(df=d, third=skewness * frame.v**1.5, D=np.tile(true_variance, samples))
    source = {"table": "areas", "area": "area", "unit": "unit", "estimate": "y", "variance": "v"}
    product = {"name": "skew", "source": {**source, "df": "df", "third_moment": "third"}}

    def run(**settings):
        chosen = sae_core.Product.model_validate({**product, "model": MODEL, **settings})
        rows = sae_core.estimate(frame, chosen).review
        return rows.set_index(rows.area.astype(int)).sort_index()

    direct, modelled = run(benchmark={}), run(variance={"model": "gvf", "formula": "log(D)"})
    columns = {
        "Simulated": direct.model_estimate - truth.ravel(),
        "(5.23)": -skewness * frame.D**1.5 * area_variance / (area_variance + frame.D) ** 2,
        "`skew_bias`": direct.skew_bias,
        "Benchmarked": direct.estimate - truth.ravel(),
        "With `gvf`": modelled.estimate - truth.ravel(),
    }
    return pd.DataFrame(columns).groupby(frame.D).mean()


def main():
    print("Bias (variance) of the mean of all areas: ours, then as printed\n")
    print("| Area variance | " + " | ".join(f"d = {d}, m = {m} | Wang" for d, m in PRINTED) + " |")
    print("|---|" + "---|---|" * len(PRINTED))
    for row, area_variance in enumerate(AREA_VARIANCES):
        cells = []
        for (d, m), (means, variances) in PRINTED.items():
            cells += [error_of_the_mean(d, m, area_variance), (means[row], variances[row])]
        text = " | ".join(f"{mean:.3f} ({variance:.4f})" for mean, variance in cells)
        print(f"| {area_variance:.3f} | {text} |")
    table = bias_by_group()
    print("\n| Sampling variance | " + " | ".join(table) + " |\n|---|" + "---|" * table.shape[1])
    for variance, values in table.iterrows():
        print(f"| {variance} | " + " | ".join(f"{value:.3f}" for value in values) + " |")


if __name__ == "__main__":
    main()
