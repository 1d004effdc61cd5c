"""Benchmarking, aggregates and the national level against explicit linear maps.

Every estimate is written as a linear function of independent sources: the area effects, the
sampling errors, the totals' errors, and what the second-order MSE adds.
"""

import numpy as np
import pytest

import sae_core
from tests.core.products import product, supplied, survey, totals_of


def dense(frame, method, totals, national, means, total_se):
    y, D, x = (frame[c].to_numpy() for c in ("y", "v", "x"))
    m, seen, X = len(y), ~np.isnan(y), np.column_stack([np.ones(len(y)), x])
    fit = sae_core.fay_herriot(y, np.where(seen, D, np.nan), X)
    A, y = fit.area_variance, np.nan_to_num(y)
    precision = seen / (A + D)
    gamma = A * precision
    hat = X @ np.linalg.solve(X.T * precision @ X, X.T * precision)
    blup = np.diag(gamma) + (1 - gamma)[:, None] * hat

    u, e, second, t = np.split(np.eye(3 * m + 4), [m, 2 * m, 3 * m])
    u, e = np.sqrt(A) * u, np.sqrt(D)[:, None] * e
    error = blup @ (u + e) - u
    error += np.sqrt(np.maximum(fit.mse - (error**2).sum(axis=1), 0))[:, None] * second
    M, model = error @ error.T, blup @ y
    weight = frame["people"].to_numpy(float) if means else np.ones(m)
    units = [(frame["state"] == name).to_numpy() for name in "ABC"]

    def shares(rows):
        omega = weight * rows / (weight @ rows if means else 1)
        raw = (
            rows
            * {
                "ratio": model,
                "difference": 1,
                "variance": omega * np.where(seen, A + D, fit.mse),
                "mse": omega * fit.mse,
                "covariance": M @ omega,
            }[method]
        )
        return omega, raw / (omega @ raw)

    value = model.copy()
    for k, rows in enumerate(units):
        omega, a = shares(rows & seen if totals is None else rows)
        total = omega @ y if totals is None else totals[k]
        total_error = omega @ e if totals is None else total_se * t[k]
        value += a * (total - omega @ value)
        error = error + np.outer(a, total_error - omega @ error)
    if national:
        sums = np.array([weight * rows for rows in units])
        scale = weight.sum() if means else 1
        raw = {"ratio": sums @ value, "difference": sums.sum(axis=1) if means else np.ones(3)}
        raw = raw.get(method, ((sums @ error) ** 2).sum(axis=1))
        a = sum(
            shares(rows)[1] * part / (weight @ rows if means else 1)
            for rows, part in zip(units, raw / raw.sum(), strict=True)
        )
        value += a * (national["estimate"] * scale - weight @ value)
        error = error + np.outer(a, national["se"] * scale * t[3] - weight @ error)
    return value, error, weight


@pytest.mark.parametrize("method", ["variance", "ratio", "difference", "mse", "covariance"])
@pytest.mark.parametrize("own", [True, False])
@pytest.mark.parametrize("means", [False, True])
@pytest.mark.parametrize("two_levels", [False, True])
def test_estimates_and_every_mse_match_the_linear_maps(method, own, means, two_levels):
    frame = survey()
    totals = totals_of(frame, se=0.3)
    if means:
        totals["total"] = [30.0, 31.0, 29.0]
    national = {"estimate": 30.5 if means else 900.0, "se": 0.2} if two_levels else None
    frame.loc[[2, 15, 16], "y"] = np.nan
    spec = product(
        source={"size": "people" if means else None},
        model={"scope": "pooled"},
        benchmark={
            "method": method,
            "totals": None if own else supplied(se="se"),
            "national": national,
        },
        aggregates=[{"by": "zone"}, {"by": "district"}],
    )
    result = sae_core.estimate(frame, spec, tables={"totals": totals})
    value, error, weight = dense(
        frame, method, None if own else totals["total"], national, means, 0.3
    )

    np.testing.assert_allclose(result.estimates["estimate"], value, rtol=1e-9)
    np.testing.assert_allclose(result.estimates["mse"], (error**2).sum(axis=1), rtol=1e-8)
    units = result.units.assign(grouping="state", member=result.units["unit"])
    for table in (units, result.aggregates):
        for row in table.itertuples():
            w = weight * (frame[row.grouping] == row.member).to_numpy()
            w = w / w.sum() if means else w
            assert row.estimate == pytest.approx(w @ value, rel=1e-9)
            assert row.se == pytest.approx(np.linalg.norm(w @ error), rel=1e-8)
    assert len(result.aggregates) == 3 + 6


def test_fixed_weights_are_not_taken_for_the_best_ones():
    frame = survey((14,)).assign(v=lambda f: f["v"] * np.where(f.index % 4, 1, 30))
    sections = {"model": {"method": "wang", "weights": "people ** 3", "min_variance_ratio": 0.5}}
    before = sae_core.estimate(frame, product(**sections))
    after = sae_core.estimate(frame, product(**sections, benchmark={"method": "difference"}))
    A, D, w = (
        before.units["area_variance"][0],
        frame["v"].to_numpy(),
        frame["people"].to_numpy() ** 3,
    )
    X, gamma = np.column_stack([np.ones(14), frame["x"]]), A / (A + D)
    predictor = np.diag(gamma) + (1 - gamma)[:, None] * X @ np.linalg.solve(X.T * w @ X, X.T * w)
    u, e, second = np.split(np.eye(42), 3)
    u, e = np.sqrt(A) * u, np.sqrt(D)[:, None] * e
    error = predictor @ (u + e) - u
    error += np.sqrt(before.estimates["mse"].to_numpy() - (error**2).sum(axis=1))[:, None] * second
    error += (e - error).mean(axis=0)
    np.testing.assert_allclose(after.estimates["mse"], (error**2).sum(axis=1), rtol=1e-8)
