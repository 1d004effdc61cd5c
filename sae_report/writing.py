"""Put a report on disk, whole or not at all."""

import os
import uuid
from pathlib import Path
from urllib.parse import quote

from sae_core.errors import SaeError
from sae_report.dossier import read_dossier
from sae_report.page import render
from sae_warehouse.product_file import ProductFile
from sae_warehouse.records import Release


def default_path(warehouse: Path, release: Release) -> Path:
    """`warehouse-reports/PRODUCT-PERIOD-vVERSION.html`, beside the warehouse."""
    folder = warehouse.with_name(f"{warehouse.name.removesuffix('.duckdb')}-reports")
    # A period is any text, such as 2023/24.
    period = quote(release.period, safe=" ")[:100]
    return folder / f"{release.product}-{period}-v{release.version}.html"


def write(
    warehouse: Path, release: Release, output: Path | None, file: ProductFile | None = None
) -> Path:
    """`file` is the product file as it is now, whose map may have been added, moved or mended."""
    path = output or default_path(warehouse, release)
    if path.exists() and path.suffix.lower() not in (".html", ".htm") and not _is_page(path):
        raise SaeError(f"{path} exists and is not a report. Give a name that ends in .html")
    page = render(read_dossier(warehouse, release, file))
    unfinished = path.with_name(f".{uuid.uuid4().hex}.unfinished")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            unfinished.write_bytes(page.encode(errors="replace"))
            os.replace(unfinished, path)
        finally:
            unfinished.unlink(missing_ok=True)
    except OSError as error:
        raise SaeError(f"cannot write the report {path}: {error.strerror}") from None
    return path


def _is_page(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(15).lower() in (b"<!doctype html>", b"")
