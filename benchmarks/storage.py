"""What storage costs: a long history, a million areas, and a small query.

python -m benchmarks.storage [history] [size] [query]
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

from sae_warehouse.paths import snapshot_path
from sae_warehouse.publishing import publish
from tests.warehouse import drafts, releasing

VERSIONS = 200
UNITS = [f"S{number:02}" for number in range(51)]
SAE = Path(sys.executable).with_name("sae")


def cost(work):
    """Seconds on the clock, and of processor time with that of child processes."""

    def used():
        return sum(os.times()[:4])

    clock, processor = time.perf_counter(), used()
    work()
    return time.perf_counter() - clock, used() - processor


def command(*arguments, cwd):
    return cost(lambda: subprocess.run(arguments, cwd=cwd, check=True, capture_output=True))


def megabytes(warehouse):
    return " | ".join(
        f"{p.stat().st_size / 1e6:,.0f}" for p in (warehouse, snapshot_path(warehouse))
    )


def history(folder):
    """A whole `sae release` of 3,162 areas into an empty warehouse, and into one with a history."""
    os.environ["PREFECT_HOME"] = str(folder / "prefect")
    (folder / "crops.toml").write_text(releasing.PRODUCT)
    full = folder / "full.duckdb"
    releasing.load(full, releasing.survey(62, UNITS))
    draft, stores = releasing.release_draft(full), []
    for version in range(VERSIONS):
        # Every version has figures and input of its own, so that nothing is stored only once.
        scale = 1 + version / 1000
        result = replace(
            draft.result,
            **{
                t: _scaled(getattr(draft.result, t), scale)
                for t in ("estimates", "details", "review")
            },
        )
        selection = replace(
            draft.selection, tables={"survey": releasing.survey(62, UNITS, seed=version)}
        )
        new = replace(draft, result=result, selection=selection, fingerprint=str(version))
        stores.append(cost(lambda new=new: publish(full, new)))

    def release(warehouse, seed):
        releasing.load(warehouse, releasing.survey(62, UNITS, seed=seed))
        return command(SAE, "release", "crops.toml", "--warehouse", warehouse, cwd=folder)

    release(folder / "warm-up.duckdb", 0)
    runs = [(release(folder / f"{n}.duckdb", n), release(full, n)) for n in range(1001, 1004)]
    first, late = (min(each) for each in zip(*runs, strict=True))
    print("| Work, 3,162 areas | Seconds | CPU seconds |\n|---|---|---|")
    for name, (clock, processor) in {
        "Publishing alone, version 1": stores[0],
        "Publishing alone, mean of versions 2 to 21": map(_mean, zip(*stores[1:21], strict=True)),
        "Publishing alone, mean of the last 20": map(_mean, zip(*stores[-20:], strict=True)),
        "`sae release`, version 1": first,
        f"`sae release`, after {VERSIONS} versions": late,
        "Ratio of those two (target: at most 1.5)": (late[0] / first[0], late[1] / first[1]),
    }.items():
        print(f"| {name} | {clock:.2f} | {processor:.2f} |")
    print(f"\n| Warehouse, MB | Snapshot, MB |\n|---|---|\n| {megabytes(full)} |")


def size(folder):
    """Publishing alone, twice over, in a process of its own for each size."""
    print(
        "| Areas | Version 1, CPU s | 2, CPU s | Peak memory, MB | Warehouse, MB | Snapshot, MB |"
    )
    print("|---|---|---|---|---|---|")
    for areas in (100_000, 1_000_000):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            print(pool.submit(_publish_twice, folder / f"{areas}.duckdb", areas).result())


def query(folder):
    """`sae --help` and `sae sql` beside a bare import of DuckDB; the best of ten."""
    publish(folder / "warehouse.duckdb", drafts.draft(areas=1000))
    commands = {
        "import duckdb": (sys.executable, "-c", "import duckdb"),
        "sae --help": (SAE, "--help"),
        "sae sql": (SAE, "sql", "SELECT * FROM published.estimates LIMIT 5"),
    }
    best = {
        name: min(command(*arguments, cwd=folder) for _ in range(10))[0]
        for name, arguments in commands.items()
    }
    print("| Command | Seconds | Ratio (target: at most 3) |\n|---|---|---|")
    for name, seconds in best.items():
        print(f"| `{name}` | {seconds:.2f} | {seconds / best['import duckdb']:.2f} |")


def _publish_twice(warehouse, areas):
    seconds = []
    for source in ("aaa", "bbb"):
        draft = drafts.draft(source, areas=-(-areas // 3))
        seconds.append(f"{cost(lambda draft=draft: publish(warehouse, draft))[1]:.1f}")
        del draft
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    return f"| {areas:,} | {' | '.join(seconds)} | {peak:,.0f} | {megabytes(warehouse)} |"


def _scaled(frame, scale):
    return frame.assign(**frame.select_dtypes("float") * scale)


def _mean(values):
    return sum(values) / len(values)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (history, size, query)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
        print()
