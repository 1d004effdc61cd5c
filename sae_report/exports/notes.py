"""What a reader needs to know to use the exported figures."""

from pathlib import Path

from sae_core.errors import counted
from sae_core.product import Product
from sae_report.methods import statement
from sae_warehouse import stored
from sae_warehouse.public_tables import PublicTables

_STATUS = {
    "superseded": "A later version has replaced this one.",
    "withdrawn": "This version has been withdrawn. Do not use its figures.",
    "pending": "This version awaits approval, and has not been published.",
    "replaced": "This version was replaced before approval, and was never published.",
    "rejected": "This version was rejected, and was never published.",
}


def caveats(public: PublicTables) -> list[str]:
    """Why this is not simply the current release."""
    lines = [_STATUS[public.release.status]] if public.release.status in _STATUS else []
    if public.withheld_since:
        areas = counted(public.withheld_since, "area")
        lines.append(f"The figures of {areas} are left out, since another version withholds them.")
    return lines


def notes(warehouse: Path, public: PublicTables) -> list[tuple[str, str]]:
    """Headings with their text: what this release is, and its statement of methods."""
    release = public.release
    product = Product.from_toml(release.product_file)
    result = stored.read_result(warehouse, release)
    methods = statement(product, result, stored.read_overrides(warehouse, release))
    return [
        ("Title", product.title or product.name),
        ("Release", f"{release}, made on {release.created_at:%Y-%m-%d}."),
        ("Status", " ".join(caveats(public)) or "Current when exported."),
        (
            "Empty cells",
            "An empty cell is not a zero: the columns basis and flag say why it is empty.",
        ),
        *((heading, "\n".join(paragraphs)) for heading, paragraphs in methods),
        ("Fingerprint", release.fingerprint),
        ("Software", ", ".join(f"{name} {number}" for name, number in release.software.items())),
    ]
