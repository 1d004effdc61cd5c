"""A folder with a tiny survey in a warehouse, and a product file for it."""

import time
from dataclasses import dataclass
from pathlib import Path

import duckdb
import httpx
import numpy as np
import pandas as pd

from sae_warehouse import ledger
from sae_warehouse.connection import connect
from sae_warehouse.paths import snapshot_path

PATIENCE = 300
"""Seconds to wait for anything, which only a failing test spends."""

PRODUCT = """
name = "{name}"

[source]
table = "{table}"
area = "county"
unit = "state"
period = "year"
estimate = "y"
se = "se"
sample_size = "n"

[model]
formula = "x"

[benchmark]
"""


def survey(year=2024, states=("CO", "NV", "UT"), seed=0):
    rng = np.random.default_rng(seed)
    size = 12 * len(states)
    x, se = rng.uniform(0, 10, size), rng.uniform(2, 6, size)
    return pd.DataFrame(
        {
            "county": [f"{i:05}" for i in range(size)],
            "state": np.repeat(states, 12),
            "year": year,
            "x": x,
            "y": 100 + 5 * x + rng.normal(0, 8, size) + rng.normal(0, se),
            "se": se,
            "n": rng.integers(10, 60, size),
        }
    )


@dataclass(frozen=True)
class Office:
    folder: Path
    name: str = "crops"
    table: str = "survey"

    @property
    def warehouse(self):
        return self.folder / "warehouse.duckdb"

    @property
    def file(self):
        return self.folder / f"{self.name}.toml"

    def write_product(self, extra=""):
        # In one step, since a server may be reading it.
        draft = self.file.with_suffix(".draft")
        draft.write_text(PRODUCT.format(name=self.name, table=self.table) + extra)
        draft.replace(self.file)

    def load(self, frame):
        with connect(self.warehouse, write=True) as db:
            db.native.register("frame", frame)
            db.native.execute(f"CREATE OR REPLACE TABLE {self.table} AS FROM frame")

    def execute(self, sql):
        with connect(self.warehouse, write=True) as db:
            db.native.execute(sql)

    def published(self, table="estimates"):
        """The product's rows, as an analyst gets them."""
        with duckdb.connect(snapshot_path(self.warehouse), read_only=True) as db:
            query = f"FROM published.{table} WHERE product = ? ORDER BY ALL"
            return db.execute(query, [self.name]).df()

    def versions(self):
        return ledger.releases(self.warehouse, self.name)


def call(method, url, **options):
    """A request that, like Prefect's own client, is repeated while the database is busy."""

    def answered():
        response = httpx.request(method, url, timeout=PATIENCE, **options)
        return response.status_code != 503 and response

    return eventually(answered)


def search(api, kind, **filters):
    """Flow runs, task runs, artifacts, logs or deployments."""
    return call("POST", f"{api}/{kind}/filter", json=filters).raise_for_status().json()


def of_run(api, kind, run_id):
    return search(api, kind, flow_runs={"id": {"any_": [run_id]}})


def eventually(condition, seconds=PATIENCE):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.25)
    return value
