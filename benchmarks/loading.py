"""The cost of `sae load` as rows grow: `python -m benchmarks.loading`."""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from sae_warehouse.loading import load

SIZES = (10_000, 100_000, 1_000_000)


def areas(rows: int) -> pd.DataFrame:
    """Eight columns: a code with leading zeros, two of text, and five of numbers."""
    rng = np.random.default_rng(1)
    number = pd.Series(np.arange(rows)).astype("str")
    return pd.DataFrame(
        {
            "geoid": number.str.zfill(8),
            "state": rng.choice(["AL", "NA", "TX"], rows),
            "name": "Tract " + number,
            "total": rng.integers(1, 10**6, rows),
            "se": rng.uniform(1, 999, rows),
            "n": rng.integers(2, 500, rows),
            "rate": rng.uniform(0, 100, rows).round(1),
            "population": rng.integers(1, 10**6, rows),
        }
    )


def write_untidy(frame: pd.DataFrame, path: Path) -> None:
    """A Windows code page, semicolons, decimal commas, thousands points and symbols."""
    total = frame["total"].map("{:,}".format).str.replace(",", ".").mask(frame["n"] < 9, "(D)")
    untidy = frame.assign(total=total, name=frame["name"].mask(frame["n"] < 20, "Doña Ana"))
    untidy.to_csv(path, index=False, sep=";", decimal=",", encoding="cp1252")


FORMS = {
    "Clean CSV": ("a.csv", partial(pd.DataFrame.to_csv, index=False), SIZES),
    "Untidy CSV": ("b.csv", write_untidy, SIZES),
    "Parquet": ("c.parquet", pd.DataFrame.to_parquet, SIZES),
    "Excel": ("d.xlsx", partial(pd.DataFrame.to_excel, index=False), SIZES[:2]),
}


def main() -> None:
    print("| CPU seconds to load | " + " | ".join(f"{n:,} rows" for n in SIZES) + " |")
    print("|---|" + "---:|" * len(SIZES))
    with tempfile.TemporaryDirectory() as folder:
        warehouse = Path(folder, "warehouse.duckdb")
        load(warehouse, areas(10), "warm_up")
        for form, (name, write, sizes) in FORMS.items():
            seconds = [""] * len(SIZES)
            for i, rows in enumerate(sizes):
                write(areas(rows), Path(folder, name))
                start = time.process_time()
                loaded = load(warehouse, Path(folder, name), f"{form} {rows}")
                seconds[i] = f"{time.process_time() - start:.2f}"
                assert loaded.rows == rows
            print(f"| {form} | {' | '.join(seconds)} |", flush=True)


if __name__ == "__main__":
    main()
