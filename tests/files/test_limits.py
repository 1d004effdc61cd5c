"""Files past a limit are refused by a process with little memory and little time."""

import gzip
import subprocess
import sys
import zipfile

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from sae_warehouse.files import limits
from tests.files.samples import PRODUCT, as_workbook, as_zip

CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (3 * 2**29,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
from sae_core.errors import SaeError
from sae_warehouse.files import read_table
from sae_warehouse.product_file import read_product
for path in sys.argv[1:]:
    try:
        (read_product if path.endswith(".toml") else read_table)(path)
    except SaeError as error:
        print(error)
"""


def repeated_gzip(block, times):
    return gzip.compress(block) * times


def write_files(folder):
    """Each file, with what its refusal must say."""
    wide = ",".join(["a"] * (limits.MAX_COLUMNS + 1))
    table = "a,b\n1,2\n"
    long_text = [["a", "b"], *[["x" * 32000, 1]] * 1000]
    shared = zipfile.ZipFile(pa.BufferReader(as_workbook({"S": long_text})))
    parts = {name: shared.read(name) for name in shared.namelist()}
    parts["xl/sharedStrings.xml"] = parts["xl/sharedStrings.xml"].replace(b"x" * 100, b"x" * 10000)
    contents = {
        "rows.gz": (repeated_gzip(b"1,2\n" * 2**20, 2000), "10,000,000 rows"),
        "bytes.gz": (repeated_gzip(b"PAR1" + bytes(2**23), 1000), "1,073,741,824 bytes"),
        "line.gz": (repeated_gzip(bytes(2**20), 8000), "for a line"),
        "line.zip": (as_zip({"a.csv": b"," * 2**25}), "for a line"),
        "columns.csv": (f"{wide}\n".encode(), "10,000 columns"),
        "cells.csv": ((wide[2:] + "\n" + "1\n" * 10**5).encode(), "200,000,000 cells"),
        "cell.csv": (f"{table}3,{'x' * (limits.MAX_CELL + 1)}\n".encode(), "line 3 has a cell"),
        "nested.gz": (gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"a")))), "times"),
        "far.xlsx": (
            as_workbook({"S": [["a"], [1]]}, lambda _, sheet: sheet.write("ZZ1048576", 1)),
            "reaches row 1,048,576",
        ),
        "strings.xlsx": (as_zip(parts), "1,073,741,824 bytes"),
        "terms.toml": (
            PRODUCT.replace('"x"', f'"{"*".join("abcdefghijklmnopqrstuvwxyz")}"'),
            "200",
        ),
        "replicates.toml": (PRODUCT + "[mse]\nreplicates = 1000000000", "100000"),
    }
    for name, (content, _) in contents.items():
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    with (folder / "sparse.csv").open("wb") as sparse:
        sparse.truncate(8 * limits.MAX_BYTES)
    parquet.write_table(pa.table({"a": pa.nulls(limits.MAX_ROWS + 1)}), folder / "rows.parquet")
    text = pa.DictionaryArray.from_arrays(np.zeros(10**5, "int32"), ["x" * 10**5])
    parquet.write_table(pa.table({"a": text}), folder / "text.parquet", store_schema=False)
    return {name: part for name, (_, part) in contents.items()} | {
        "sparse.csv": "1,073,741,824 bytes",
        "rows.parquet": "10,000,000 rows",
        "text.parquet": "1,073,741,824 bytes",
    }


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are those of Linux")
def test_files_past_a_limit_are_refused_within_the_caps(tmp_path):
    expected = write_files(tmp_path)
    command = [sys.executable, "-c", CAPPED, *expected]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    messages = done.stdout.splitlines()
    for (name, part), message in zip(expected.items(), messages, strict=True):
        assert message.startswith(name)
        assert part in message


def test_a_long_cell_within_the_limit_is_read(read):
    shape = "1 2, " * 100_000
    assert read(f'a,b\n1,"{shape}3"\n2,x\n')[0]["b"][0] == shape + "3"
