import shutil

import pytest

from sae_warehouse.connection import connect
from sae_warehouse.paths import snapshot_path
from sae_warehouse.publishing import publish
from tests.warehouse import releasing
from tests.warehouse.drafts import draft


@pytest.fixture
def warehouse(tmp_path):
    """Where the `sae` fixture looks for the warehouse. There is no file yet."""
    return tmp_path / "warehouse.duckdb"


@pytest.fixture
def copy_of(warehouse):
    """Put a copy of another warehouse, and of its snapshot, at `warehouse`."""

    def copy(original):
        shutil.copy2(original, warehouse)
        shutil.copy2(snapshot_path(original), snapshot_path(warehouse))
        return warehouse

    return copy


@pytest.fixture(scope="session")
def first_version(tmp_path_factory):
    path = tmp_path_factory.mktemp("first") / "warehouse.duckdb"
    publish(path, draft())
    return path


@pytest.fixture
def released(copy_of, first_version):
    """A warehouse with version 1 of `draft()`."""
    return copy_of(first_version)


@pytest.fixture(scope="session")
def real_history(tmp_path_factory):
    """2022 has one version. 2023 has a release, a rerun of CO, and a release of new input."""
    path = tmp_path_factory.mktemp("real") / "warehouse.duckdb"
    frame = releasing.survey(years=(2022, 2023))
    with connect(path, write=True):
        releasing.load(path, frame)
        releasing.release(path, period="2022")
        releasing.release(path)
        frame.loc[frame["fips"] == "02003", "acres"] += 400
        frame = frame[frame["fips"] != "01005"].replace({"fips": {"03001": "03099"}})
        releasing.load(path, frame)
        releasing.rerun(path, "CO", {"model": {"method": "ml"}}, reason="late returns")
        releasing.release(path, releasing.PRODUCT + "\n[mse]\nlevel = 0.9\n")
    return path
