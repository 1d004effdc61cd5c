"""The reviewers' HTML report, and exports of a release."""

from pathlib import Path

__all__ = ["write_report"]


def write_report(
    warehouse_path: str | Path,
    product_name: str,
    period: str | None = None,
    version: int | None = None,
    output: str | Path | None = None,
) -> Path:
    """Write one version's self-contained report, and return where it is.

    By default that is the current version of the latest period, in a folder beside the warehouse.
    """
    from sae_report.writing import write
    from sae_warehouse import ledger

    warehouse = Path(warehouse_path)
    release = ledger.find(warehouse, product_name, period, version)
    return write(warehouse, release, None if output is None else Path(output))
