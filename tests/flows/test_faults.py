"""Runs that are killed, that race, or that meet a lock lose nothing."""

import signal
import subprocess
import sys

import pytest
from pandas.testing import assert_frame_equal

from sae_core import stages
from tests.flows import faults
from tests.flows.office import PATIENCE, survey

BEFORE_THE_COMMIT = (
    "sae_core.inputs.select",
    "tasks.reading.ingest",
    "tasks.validation.evaluate",
    "sae_core.stages.plan",
    "sae_core.stages.fit_pools",
    "sae_core.stages.model_variances",
    "sae_core.stages.fit",
    "sae_core.stages.benchmark",
    "sae_core.stages.measure",
    "sae_core.stages.assemble",
    "sae_core.stages.output_rules",
    # The last step inside the transaction.
    "sae_warehouse.publishing.add_inputs",
)
AFTER_THE_COMMIT = ("sae_warehouse.publishing.show", "sae_report.write_report")


def ended(process):
    process.join(PATIENCE)
    return process.exitcode


def paused_at(function, office, *arguments):
    """A command that stands at `function`, and the event that lets it go on."""
    reached, resume = faults.CONTEXT.Event(), faults.CONTEXT.Event()
    fault = (function, faults.pause)
    process = faults.start(office, *arguments, fault=fault, signals=(reached, resume))
    assert reached.wait(PATIENCE)
    return process, resume


def waiting_its_turn(office, *arguments):
    reached = faults.CONTEXT.Event()
    fault = ("flows.run.product_lock", faults.announce)
    process = faults.start(office, *arguments, fault=fault, signals=(reached,))
    assert reached.wait(PATIENCE)
    return process


@pytest.fixture
def released(office, succeeds):
    succeeds("release", office.file)
    return office


def test_a_kill_at_any_stage_leaves_the_earlier_release_current(released, succeeds):
    before = released.published()
    released.load(survey(seed=1))
    for stage in BEFORE_THE_COMMIT:
        process = faults.start(released, "release", released.file, fault=(stage, faults.die))
        assert ended(process) == -signal.SIGKILL, stage
        assert len(released.versions()) == 1, stage
        assert_frame_equal(released.published(), before, check_exact=True)
    assert "version 2" in succeeds("release", released.file)


@pytest.mark.parametrize("stage", AFTER_THE_COMMIT)
def test_a_kill_after_the_commit_is_mended_by_the_next_command(released, succeeds, stage):
    released.load(survey(seed=1))
    process = faults.start(released, "release", released.file, fault=(stage, faults.die))
    assert ended(process) == -signal.SIGKILL
    assert len(released.published()) == 36

    succeeds("release", released.file)
    assert [version.status for version in released.versions()] == ["superseded", "current"]
    assert released.published()["direct"].tolist() == survey(seed=1)["y"].tolist()


def rerun(unit, method):
    return "rerun", "crops", "--unit", unit, "--set", f"model.method={method}"


def methods(office):
    return dict(office.published("units")[["unit", "method"]].to_numpy())


def test_two_reruns_at_once_are_both_in_the_final_version(released):
    first, resume = paused_at("sae_core.stages.fit", released, *rerun("CO", "ml"))
    second = waiting_its_turn(released, *rerun("NV", "prasad-rao"))
    resume.set()
    assert (ended(first), ended(second)) == (0, 0)
    assert methods(released) == {"CO": "ml", "NV": "prasad-rao", "UT": "reml"}
    assert len(released.versions()) == 3


def test_a_rerun_that_is_overtaken_starts_again(released, succeeds):
    succeeds(*rerun("UT", "ml"))
    late, resume = paused_at("sae_core.stages.fit", released, *rerun("CO", "prasad-rao"))
    succeeds("withdraw", "crops", "--reason", "a mistake")
    resume.set()
    assert ended(late) == 0
    assert methods(released) == {"CO": "prasad-rao", "NV": "reml", "UT": "reml"}


def test_a_rerun_that_races_a_release_amends_it(released):
    released.load(survey(seed=1))
    release, resume = paused_at("sae_core.stages.fit", released, "release", released.file)
    second = waiting_its_turn(released, *rerun("NV", "ml"))
    resume.set()
    assert (ended(release), ended(second)) == (0, 0)
    assert [version.amends for version in released.versions()] == [None, None, 2]
    assert methods(released)["NV"] == "ml"
    assert released.published()["direct"].tolist() == survey(seed=1)["y"].tolist()


def test_a_release_that_races_a_rerun_does_not_undo_it(released):
    first, resume = paused_at("sae_core.stages.fit", released, *rerun("NV", "ml"))
    release = waiting_its_turn(released, "release", released.file)
    resume.set()
    assert (ended(first), ended(release)) == (0, 0)
    assert len(released.versions()) == 2
    assert methods(released)["NV"] == "ml"


def test_a_source_that_changes_during_a_run_is_left_for_the_next(office, succeeds):
    process, resume = paused_at("sae_core.stages.plan", office, "release", office.file)
    office.load(survey(seed=1))
    resume.set()
    assert ended(process) == 0
    assert office.published()["direct"].tolist() == survey()["y"].tolist()
    succeeds("reproduce", "crops")
    assert "version 2" in succeeds("release", office.file)


@pytest.fixture
def holder(office, monkeypatch):
    """Another program that has the warehouse open, until its input is closed."""
    monkeypatch.setenv("SAE_LOCK_TIMEOUT", "0.2")
    program = "import duckdb, sys; db = duckdb.connect(sys.argv[1]); print(flush=True); input()"
    command = [sys.executable, "-c", program, office.warehouse]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        yield process
        process.kill()


def test_a_lock_that_passes_is_retried(office, holder, succeeds, monkeypatch):
    from tasks import progress

    def let_go(doing, *_):
        if doing.startswith("Trying again"):
            holder.communicate(b"\n")

    monkeypatch.setattr(progress, "tell", let_go)
    succeeds("release", office.file)
    assert holder.returncode == 0
    assert len(office.versions()) == 1


def test_a_lock_that_stays_is_named(office, holder, refused):
    messages = refused("release", office.file)
    assert messages.count("Trying again") == 2
    assert str(holder.pid) in messages.partition("Error:")[2]


def test_a_passing_fault_repeats_only_the_task_that_met_it(office, succeeds, monkeypatch):
    fit, calls = stages.fit, []

    def flaky(smoothed, pools):
        calls.append(smoothed.unit.name)
        if calls.count("NV") == 1 and smoothed.unit.name == "NV":
            raise MemoryError
        return fit(smoothed, pools)

    monkeypatch.setattr(stages, "fit", flaky)
    succeeds("release", office.file)
    assert sorted(calls) == ["CO", "NV", "NV", "UT"]
