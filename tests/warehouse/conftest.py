import shutil

import pytest

from sae_warehouse.paths import snapshot_path
from sae_warehouse.publishing import publish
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
