"""The MSE that the chain reports is the MSE that it has. Full runs: `benchmarks.chain_mse`."""

import pytest

from benchmarks.chain_mse import METHODS, Scenario, simulate, summarise

SCENARIOS = [
    *(Scenario(method, totals) for method in METHODS for totals in ("own", "independent")),
    Scenario("ratio", "own", "log", gaps=True),
    Scenario("variance", "exact", "log", gaps=True),
    Scenario("mse", "own", "logit", means=True),
    Scenario(limit=True),
    Scenario("ratio", "own", "log", bootstrap="corrected"),
]


@pytest.mark.parametrize("scenario", SCENARIOS, ids=lambda s: "-".join(map(str, vars(s).values())))
def test_reported_mse_is_within_8_percent(scenario):
    # Limited translation has heavy-tailed MSEs, so it needs more replicates.
    bias, coverage = summarise(simulate(scenario, 2000 if scenario.limit else 700))
    # The one area without a covariate reports its sampling variance: only noise is left to test.
    assert bias.drop("no covariate", errors="ignore").abs().max() < 0.08
    assert 0.92 < coverage < 0.97


def test_the_bias_of_transforming_back_is_removed():
    rows = simulate(Scenario(None, transform="log", gaps=True), 700)
    sums = rows.groupby("basis")[["estimate", "truth"]].sum().loc[["model", "synthetic"]]
    # The plain inverse would be 0.7% and 1.5% too low.
    assert (sums["estimate"] / sums["truth"] - 1).abs().max() < 0.005
