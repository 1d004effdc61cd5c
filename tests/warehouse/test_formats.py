import json
import lzma

import pytest

from sae_core.history import replay
from sae_warehouse import ledger, migrations, stored
from tests.warehouse.drafts import analyst, require_snapshot_equals_views
from tests.warehouse.format_fixture import FOLDER, contents
from tests.warehouse.releasing import release


@pytest.mark.parametrize("number", range(1, len(migrations.steps()) + 1))
def test_every_format_opens_whole(warehouse, number):
    warehouse.write_bytes(lzma.decompress((FOLDER / f"format-{number}.xz").read_bytes()))
    expected, found = (
        json.loads((FOLDER / f"format-{number}.json").read_text()),
        contents(warehouse),
    )
    assert {key: found.get(key) for key in expected} == expected

    rerun = ledger.find(warehouse, "crops", version=2)
    assert len(replay(stored.read_recipe(warehouse, rerun)).estimates) == rerun.areas

    assert release(warehouse, force=True).release.version == 6
    assert analyst(warehouse, "SELECT count(*) FROM published.releases") == [(6,)]
    require_snapshot_equals_views(warehouse)
