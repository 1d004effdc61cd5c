"""Mending what a crash left, at the start of a command that only reads. It imports nothing slow."""

import os
from pathlib import Path

from sae_warehouse import migrations, snapshot
from sae_warehouse.errors import WarehouseError, WarehouseLocked
from sae_warehouse.native import open_warehouse
from sae_warehouse.paths import leftovers, snapshot_path


def repair(warehouse: Path, thorough: bool = False) -> list[str]:
    """Bring a stale or missing snapshot up to date, and clear temporary files.

    It neither waits nor fails, and returns what the user should be told. Unless `thorough`, it
    does not open a warehouse that has not been written since its snapshot was last checked.
    Nor does it for a user who could not mend it, since a reader stands in the way of writers.
    """
    path = Path(warehouse).resolve()
    wanted = shown = None
    try:
        if not os.access(path, os.W_OK) or (
            not thorough and snapshot.is_stamped(path) and not leftovers(path)
        ):
            return []
        with open_warehouse(path, write=False, wait=0) as native:
            if migrations.format_version(native, path) != len(migrations.steps()):
                return []
            wanted, shown = snapshot.states(native, snapshot_path(path))
            if wanted == shown and not leftovers(path):
                snapshot.stamp(path)
                return []
        with open_warehouse(path, write=True, wait=0) as native:
            snapshot.clear_leftovers(path)
            notices = snapshot.refresh_snapshot(native, path)
            snapshot.settle(native, path, refresh=False)
    except WarehouseLocked:
        if wanted != shown:
            return [
                f"The snapshot is out of date, and cannot be rebuilt while {path} is open in "
                "another program. Close it there, and run the command again."
            ]
        # If the holder is publishing, it will see to the snapshot itself.
        return []
    except (WarehouseError, OSError) as error:
        return [f"The snapshot could not be checked, and may be out of date: {error}"]
    if notices or wanted == shown:
        return notices
    return ["The snapshot was out of date, and has been rebuilt."]
