"""Builds a small warehouse in today's format, from simulated data, for later releases to open.

    python -m tests.warehouse.format_fixture

Run it when a migration is added. The files of a released format are never built again.
"""

import json
import lzma
import os
import tempfile
from pathlib import Path

from sae_core.result import COLUMNS
from sae_core.rules import Outcome
from sae_warehouse import ledger, migrations, stored
from sae_warehouse.decisions import approve, withdraw
from sae_warehouse.validations import failures, record_failure
from tests.warehouse.releasing import PRODUCT, load, release, rerun, survey

FOLDER = Path(__file__).parent / "formats"
WITHHOLDING = PRODUCT + "\n[publish]\nround_to = 10\nsuppress_sample_size = 9\napproval = true\n"


def build(warehouse):
    """Two periods, with a rerun, a withdrawal, an approval, a pending version and a failure."""
    frame = survey(units=("AL", "CO"), years=(2022, 2023))
    load(warehouse, frame)
    release(warehouse, period="2022")
    release(warehouse)
    load(warehouse, frame.assign(acres=frame["acres"] + 25 * (frame["state"] == "CO")))
    rerun(warehouse, "CO", {"model": {"method": "ml"}}, reason="late returns")
    release(warehouse, force=True)
    withdraw(warehouse, "crops", reason="made by mistake")
    release(warehouse, WITHHOLDING)
    approve(warehouse, "crops")
    rerun(warehouse, "AL")
    broken = Outcome("survey", "unique_area", "codes differ", 24, 2, ("01001",), ("AL",))
    record_failure(warehouse, "crops", "2023", [broken], "a-run")


def contents(warehouse):
    """What a warehouse holds, as flat JSON data. A later format may add keys."""
    found = {"failures": len(failures(warehouse))}
    with ledger.reading(warehouse):
        for version in ledger.releases(warehouse):
            kept = stored.read_release(warehouse, version)
            selections = [kept.recipe.selection, *(a.selection for a in kept.recipe.amendments)]
            facts = {
                "record": [version.status, version.kind, version.reason, version.fingerprint],
                "product": kept.recipe.product.title,
                "overrides": kept.overrides,
                "computed_in": kept.computed_in,
                "outcomes": len(kept.outcomes),
                "input": [float(s.tables["survey"]["acres"].max()) for s in selections],
            }
            for table in COLUMNS:
                frame = getattr(kept.result, table)
                facts[table] = len(frame)
                if "estimate" in frame:
                    facts[f"largest of {table}"] = float(frame["estimate"].max())
            found |= {f"{version}: {name}": value for name, value in facts.items()}
    return found


if __name__ == "__main__":
    os.environ["LOGNAME"] = "sae"
    FOLDER.mkdir(exist_ok=True)
    stem = FOLDER / f"format-{len(migrations.steps())}"
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "warehouse.duckdb"
        build(path)
        stem.with_suffix(".json").write_text(json.dumps(contents(path), indent=1) + "\n")
        stem.with_suffix(".xz").write_bytes(lzma.compress(path.read_bytes()))
