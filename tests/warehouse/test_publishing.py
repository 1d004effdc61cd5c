import datetime as dt
from dataclasses import replace

import pandas as pd
import pytest

from sae_core.result import COLUMNS
from sae_warehouse import ledger, stored
from sae_warehouse.connection import connect
from sae_warehouse.decisions import approve, withdraw
from sae_warehouse.errors import NoRelease, Overtaken, WarehouseError
from sae_warehouse.publishing import publish
from tests.warehouse.drafts import (
    APPROVAL,
    PRODUCT,
    analyst,
    draft,
    require_snapshot_equals_views,
    rerun,
    statuses,
)

ML = {"model": {"method": "ml"}}
SEEN = "SELECT DISTINCT version FROM published.estimates"


def test_a_version_reads_back_bit_for_bit(released):
    made = draft("bbb", withheld=["01001"], reason="it's '; --", created_by="Zoë", warnings=["run"])
    made = replace(made, result=replace(made.result, warnings=("result",)))
    kept = stored.read_release(released, publish(released, made).release)
    for table in COLUMNS:
        pd.testing.assert_frame_equal(
            getattr(kept.result, table), getattr(made.result, table), check_exact=True
        )
    pd.testing.assert_frame_equal(
        kept.recipe.selection.tables["survey"], made.selection.tables["survey"], check_exact=True
    )
    assert kept.recipe.product == made.product
    assert kept.outcomes == tuple(made.outcomes)
    assert kept.unit_fingerprints == made.unit_fingerprints
    assert (kept.result.warnings, kept.release.warnings) == (("result",), ("result", "run"))
    assert (kept.release.reason, kept.release.created_by) == ("it's '; --", "Zoë")
    assert abs(dt.datetime.now(dt.UTC) - kept.release.created_at) < dt.timedelta(hours=1)
    assert {"python", "numpy", "sae-pipeline"} <= set(kept.release.software)


def test_the_same_product_in_other_words_is_no_change(released):
    reworded = PRODUCT.replace('area = "fips"\nunit = "state"', 'unit = "state"\narea = "fips"')
    reworded += '# A remark.\nmethod = "reml"\n[schedule]\ncron = "0 6 * * *"\n'
    again = publish(released, draft(text=reworded, shift=1e-12))
    assert (again.created, again.release.version, again.warnings) == (False, 1, ())
    assert publish(released, draft(text=PRODUCT + 'method = "ml"')).created


def test_force_and_an_upgrade_make_versions_that_share_one_stored_input(released):
    assert publish(released, draft(), force=True).created
    upgraded = replace(draft(), result=draft(shift=1e-4).result)
    assert publish(released, upgraded).created
    assert statuses(released) == ["superseded", "superseded", "current"]
    with connect(released) as db:
        assert db.execute("SELECT count(DISTINCT file_id) FROM sae.input_parts") == [(1,)]


def test_going_back_to_earlier_input_is_a_new_version(released):
    assert [publish(released, draft(s)).release.version for s in ("bbb", "aaa")] == [2, 3]


def test_a_retry_publishes_once(released):
    amendment = rerun(released, "CO", flow_run_id="first")
    forced = draft(flow_run_id="second")
    versions = [publish(released, d, force=True).release.version for d in (amendment, forced) * 2]
    assert versions == [2, 3, 2, 3]
    assert ledger.of_run(released, "first").version == 2


def test_a_release_does_not_undo_a_rerun_until_something_changes(released):
    publish(released, rerun(released, "CO", changes=ML))
    assert not publish(released, draft()).created
    upgraded = publish(released, draft(shift=1))
    assert not upgraded.created
    assert "undo the rerun" in upgraded.warnings[0]
    [warning] = publish(released, draft("aab")).warnings
    assert '[overrides.CO.model]\nmethod = "ml"' in warning
    assert ledger.find(released, "crops").warnings == (warning,)


def test_an_override_that_the_product_now_makes_has_not_lapsed(released):
    publish(released, rerun(released, "CO", changes=ML))
    permanent = publish(released, draft(text=PRODUCT + '[overrides.CO.model]\nmethod = "ml"'))
    assert (permanent.created, permanent.warnings) == (True, ())


def test_a_second_rerun_of_a_unit_warns_of_the_first_ones_override(released):
    publish(released, rerun(released, "CO", changes=ML))
    second = publish(released, rerun(released, "CO"))
    assert "lapsed" in second.warnings[0]
    assert stored.read_overrides(released, second.release) == {}


@pytest.mark.parametrize(
    ("at_rerun", "at_release", "created"),
    [("aba", "aba", False), ("abb", "abb", True), ("aba", "aaa", True)],
)
def test_a_release_picks_up_what_a_rerun_left(released, at_rerun, at_release, created):
    publish(released, rerun(released, "CO", at_rerun, ML))
    assert publish(released, draft(at_release)).created is created


def test_two_reruns_at_once_both_land(released):
    first, second = rerun(released, "CO", changes=ML), rerun(released, "TX", "aab")
    publish(released, first)
    with connect(released, write=True):
        with pytest.raises(Overtaken, match="version 2 stands now"):
            publish(released, second)
        kept = stored.read_release(
            released, publish(released, rerun(released, "TX", "aab")).release
        )
    assert kept.overrides == {"CO": ML}
    assert [(a.units, a.changes) for a in kept.recipe.amendments] == [(("CO",), ML), (("TX",), {})]
    units = analyst(released, "SELECT unit, version, computed_in_version FROM published.units")
    assert units == [("AL", 3, 1), ("CO", 3, 2), ("TX", 3, 3)]


def test_a_run_that_read_older_input_does_not_replace_newer(released):
    started = dt.datetime.now(dt.UTC)
    late = rerun(released, "AL")
    publish(released, rerun(released, "CO", "aca"))
    with pytest.raises(Overtaken, match="newer input"):
        publish(released, draft("bba", read_at=started))
    assert publish(released, draft("bca", read_at=started)).created
    with pytest.raises(Overtaken, match="version 3 stands now"):
        publish(released, late)


def test_a_clock_that_was_wrong_does_not_block_later_releases(released):
    now = dt.datetime.now(dt.UTC)
    publish(released, draft("bbb", read_at=now + dt.timedelta(days=900)))
    assert publish(released, draft("ccc", read_at=now)).created


def test_a_withdrawn_release_comes_back_only_by_force(released):
    publish(released, draft("bbb"))
    assert withdraw(released, "crops", reason="wrong file").version == 2
    assert analyst(released, SEEN) == [(1,)]
    assert analyst(
        released, "SELECT status, count(*) FROM published.history GROUP BY 1 ORDER BY 1"
    ) == [
        ("current", 12),
        ("withdrawn", 12),
    ]
    assert not publish(released, draft()).created
    publish(released, draft("ccc"))
    held = publish(released, draft("bbb"))
    assert (held.created, "withdrawn" in held.message) == (False, True)
    assert publish(released, draft("bbb"), force=True).release.version == 4
    require_snapshot_equals_views(released)


def test_the_withdrawn_numbers_of_an_upgrade_do_not_come_back(released):
    with connect(released, write=True):
        publish(released, draft(shift=1))
        withdraw(released, "crops")
        held = publish(released, draft(shift=1))
        assert (held.created, "version 2, which was withdrawn" in held.message) == (False, True)
        assert publish(released, draft(shift=2)).created


def test_a_new_title_does_not_bring_withdrawn_figures_back(released):
    def titled(title, source, force=False):
        return publish(released, draft(source, text=f'title = "{title}"\n{PRODUCT}'), force)

    with connect(released, write=True):
        publish(released, draft("bbb"))
        withdraw(released, "crops")
        held = titled("Acres", "bbb")
        assert (held.created, "version 2, which was withdrawn" in held.message) == (False, True)
        assert titled("Acers", "aaa").created
        withdraw(released, "crops")
        assert titled("Acres", "aaa").created  # These figures still stand, in version 1.
        assert titled("Acres", "bbb", force=True).created
        assert titled("Acres", "ccc").created
        assert titled("Crops", "bbb").created


def test_withdrawing_the_only_version_leaves_nothing_current(released):
    withdraw(released, "crops")
    assert analyst(released, SEEN) == []
    assert not publish(released, draft()).created
    with pytest.raises(NoRelease, match="has been withdrawn"):
        ledger.head(released, "crops")
    with pytest.raises(WarehouseError, match="already"):
        withdraw(released, "crops", version=1)


def test_withdrawing_a_rerun_condemns_its_input_only_if_it_changed_no_setting(released):
    publish(released, rerun(released, "CO", "aba"))
    withdraw(released, "crops")
    assert not publish(released, draft("aba")).created
    publish(released, rerun(released, "CO", "aca", ML))
    withdraw(released, "crops")
    assert publish(released, draft("aca")).created


def test_analysts_see_nothing_before_approval(warehouse):
    assert publish(warehouse, draft(text=APPROVAL)).release.status == "pending"
    for table in ("estimates", "history", "releases", "units", "validations"):
        assert analyst(warehouse, f"FROM published.{table}") == []
    assert "awaits" in publish(warehouse, draft(text=APPROVAL)).message
    approve(warehouse, "crops")
    assert analyst(warehouse, SEEN) == [(1,)]
    with pytest.raises(NoRelease, match="does not await approval"):
        approve(warehouse, "crops")


def test_pending_versions_meet_reruns_and_withdrawals(released):
    publish(released, draft("bbb", hold=True))
    publish(released, rerun(released, "CO", "bbb", ML))
    assert statuses(released) == ["current", "replaced", "pending"]
    with pytest.raises(NoRelease, match="--version 3"):
        approve(released, "crops", version=2)
    withdraw(released, "crops", version=3)
    assert statuses(released) == ["current", "pending", "rejected"]
    assert analyst(released, SEEN) == [(1,)]
    approve(released, "crops")
    assert analyst(released, "SELECT version, status FROM published.releases") == [
        (1, "superseded"),
        (2, "current"),
    ]
    require_snapshot_equals_views(released)


def test_periods_keep_the_order_of_their_type_and_their_own_versions(released):
    publish(released, draft(period=999))
    latest = ledger.find(released, "crops")
    assert (latest.period, ledger.previous_period(released, latest).period) == ("2023", "999")
    assert analyst(
        released, "SELECT period, version, is_latest_period FROM published.releases"
    ) == [
        ("999", 1, False),
        ("2023", 1, True),
    ]
    require_snapshot_equals_views(released)


@pytest.mark.parametrize(
    ("periods", "latest"),
    [
        (["current", 2023], "2023"),
        ([2023, "current"], "current"),
        (["2022", 2023], "2023"),
        (["2023", 2022], "2023"),
        (["FY22", "2023-06-30"], "2023-06-30"),
    ],
)
def test_a_period_of_an_earlier_type_does_not_stay_the_latest(warehouse, periods, latest):
    undated = PRODUCT.replace('period = "year"\n', "")
    with connect(warehouse, write=True):
        for period in periods:
            publish(
                warehouse, draft(period=period, text=undated if period == "current" else PRODUCT)
            )
        assert ledger.find(warehouse, "crops").period == latest
    query = "SELECT period FROM published.releases WHERE is_latest_period"
    assert analyst(warehouse, query) == [(latest,)]


def test_periods_of_an_enum_keep_its_order(warehouse):
    with connect(warehouse, write=True) as db:
        db.execute("CREATE TABLE survey AS SELECT 'fall'::ENUM('spring', 'fall') AS year")
        for period in ("fall", "spring"):
            publish(warehouse, draft(period=period))
    assert ledger.find(warehouse, "crops").period == "fall"


def test_a_fault_while_storing_leaves_no_trace(released):
    made = draft("bbb")
    made.result.review.loc[5, "area"] = None
    with pytest.raises(WarehouseError, match="NOT NULL"):
        publish(released, made)
    with connect(released) as db:
        assert db.execute("SELECT count(*) FROM sae.estimates") == [(12,)]
    assert statuses(released) == ["current"]


def test_altered_stored_input_is_noticed(released):
    with connect(released, write=True) as db:
        db.execute("UPDATE sae.input_parts SET bytes = 'x' WHERE part = 0")
    with pytest.raises(WarehouseError, match="altered or damaged"):
        stored.read_recipe(released, ledger.find(released, "crops"))
