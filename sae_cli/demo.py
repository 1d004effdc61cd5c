"""The demo: a simulated land survey and the Iowa crop data, from loading to publication."""

import json
import shlex
from pathlib import Path

import pandas as pd

from sae_cli import land_survey
from sae_cli.output import print_frame, say
from sae_cli.releasing import release_products
from sae_core.errors import SaeError
from sae_warehouse import ledger, stored
from sae_warehouse.connection import connect
from sae_warehouse.loading import load
from sae_warehouse.tables import find_table, read_tables

SEED = 1997
_TRUTH = "land_truth"
_SIMULATED = ("land-change", "land-change-nri")


def run_demo(warehouse: Path) -> None:
    _require_own(warehouse)
    say("The land survey is simulated: its figures describe no real place.")
    say("The Iowa corn data are real: Battese, Harter and Fuller (1988), as Datta (1990) has them.")
    land, iowa = _examples() / "land-survey", _examples() / "iowa-crops"
    survey, truth = land_survey.simulate(SEED)
    products = warehouse.parent / "products"
    products.mkdir(parents=True, exist_ok=True)
    tables: dict[str, Path | pd.DataFrame] = {
        _TRUTH: truth,
        "land_survey": survey,
        "land_areas": land / "covariates.sql",
        "iowa_segments": iowa / "segments.csv",
        "iowa_counties": iowa / "counties.csv",
    }
    with connect(warehouse, write=True) as db:
        for name, rows in tables.items():
            if not find_table(db, name):
                load(warehouse, rows, name)
    files = {f"{name}.toml": (land / f"{name}.toml").read_text("utf-8") for name in _SIMULATED}
    files["iowa-corn.toml"] = (iowa / "corn.toml").read_text("utf-8")
    shapes = {"land-survey.geojson": json.dumps(land_survey.shapes(survey["area"].tolist()))}
    for name, text in (files | shapes).items():
        if not (products / name).exists():
            (products / name).write_text(text, "utf-8")

    release_products(warehouse, [products / name for name in files])
    say("\nErrors against the simulated truth, in acres, over the areas with a sample:")
    print_frame(_errors(warehouse), "table")
    option = "" if warehouse == Path("warehouse.duckdb") else f" --warehouse {_quoted(warehouse)}"
    say("\nNext, open a report in your browser, or try:")
    say(f'  sae sql{option} "SELECT * FROM published.aggregates"')
    say(f"  sae preview{option} {_quoted(products / 'land-change.toml')}")
    say(f"  sae serve{option}    (the Prefect UI, where one state can be rerun)")


def _require_own(warehouse: Path) -> None:
    if warehouse.exists():
        with connect(warehouse) as db:
            if not find_table(db, _TRUTH):
                raise SaeError(
                    f"{warehouse} already exists and is not the demo's, so it is left as it is. "
                    "Name another: sae demo --warehouse demo/warehouse.duckdb"
                )


def _errors(warehouse: Path) -> pd.DataFrame:
    truth = read_tables(warehouse, [_TRUTH])[_TRUTH].set_index("area")["urban_change"]
    found = {}
    for name in _SIMULATED:
        rows = stored.read_table(warehouse, ledger.find(warehouse, name), "review")
        rows = rows.dropna(subset="direct").set_index("area")
        half = 1.96 * rows["direct_se"]
        found["direct"] = rows["direct"], rows["direct"] - half, rows["direct"] + half
        found[f"published: {name}"] = rows["estimate"], rows["lower"], rows["upper"]
    table = []
    for name, (estimate, lower, upper) in found.items():
        true = truth.reindex(estimate.index)
        error = estimate - true
        covered = f"{true.between(lower, upper).mean():.1%}"
        table.append((name, round((error**2).mean() ** 0.5), round(error.abs().mean()), covered))
    columns = ["estimates", "root mean square error", "mean absolute error", "95% intervals cover"]
    return pd.DataFrame(table, columns=columns)


def _examples() -> Path:
    """Inside the package in a wheel, and at the root of a checkout."""
    here = Path(__file__).parent
    return here / "examples" if (here / "examples").is_dir() else here.parent / "examples"


def _quoted(path: Path) -> str:
    return shlex.quote(str(path))
