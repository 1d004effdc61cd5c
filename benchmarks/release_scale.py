"""How the time and memory of `sae release` grow with the number of areas.

python -m benchmarks.release_scale [AREAS ...]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.commands import SAE, Cost, measure
from sae_warehouse.loading import load

UNITS = 50

PRODUCT = """
name = "large"

[source]
table = "survey"
area = "area"
unit = "state"
label = "name"
estimate = "y"
se = "se"
sample_size = "n"

[model]
formula = "x1 + x2 + x3"

[benchmark]
"""


def survey(areas: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    X, n = rng.normal(size=(areas, 3)), rng.integers(5, 200, areas)
    se = 60 / np.sqrt(n)
    frame = pd.DataFrame(X, columns=["x1", "x2", "x3"])
    codes = pd.Series(np.arange(areas)).astype(str).str.zfill(7)
    return frame.assign(
        area=codes,
        name="Area " + codes,
        state="S" + pd.Series(np.arange(areas) % UNITS).astype(str),
        y=200 + X @ [10, 5, -5] + rng.normal(0, 6, areas) + rng.normal(0, se),
        se=se,
        n=n,
    )


def release(areas: int, root: Path) -> Cost:
    folder = Path(tempfile.mkdtemp(dir=root))
    (folder / "product.toml").write_text(PRODUCT)
    load(folder / "warehouse.duckdb", survey(areas), "survey")
    return measure([SAE, "release", "product.toml"], folder, {"PREFECT_HOME": str(root / "home")})


def main(sizes: list[int]) -> None:
    print("| Areas | Time | CPU time | Time over the row before | Peak memory |")
    print("|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        release(20 * UNITS, Path(name))  # Builds Prefect's database.
        before = None
        for areas in sizes:
            cost = release(areas, Path(name))
            growth = f"{cost.seconds / before.seconds:.1f}" if before else ""
            print(
                f"| {areas:,} | {cost.seconds:.0f} s | {cost.cpu_seconds:.0f} s | {growth} "
                f"| {cost.peak_bytes / 1e9:.2f} GB |",
                flush=True,
            )
            before = cost


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or [100_000, 1_000_000])
