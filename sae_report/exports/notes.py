"""What a reader needs to know to use the exported figures."""

from sae_core.errors import counted, first_few
from sae_core.product import Product, settings_for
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


def notes(public: PublicTables) -> list[tuple[str, str]]:
    """Headings with their text."""
    release, units = public.release, public.tables["units"]
    product = Product.from_toml(release.product_file)
    rules, flags = product.publish, public.tables["estimates"]["flag"]
    methods = ", ".join(units["method"].dropna().unique())
    lines = {
        "Title": product.title or product.name,
        "Release": f"{release}, made on {release.created_at:%Y-%m-%d}.",
        "Status": " ".join(caveats(public)) or "Current when exported.",
        "Coverage": f"{counted(len(flags), 'area')} in {counted(len(units), 'unit')}.",
        "Method": f"The estimates come from a model ({product.model.type}; {product.model.formula}"
        f"{'; ' + methods if methods else ''}) that combines the survey with other data. `basis` "
        "says what each figure rests on, and the units' table gives each unit's methods.",
        "Benchmarking": units["benchmark_total"].notna().any()
        and "Areas were adjusted to agree with their unit's benchmark_total, and the errors allow "
        "for that.",
        "Intervals": _intervals(public, product),
        "Flags": f"`caution` means a CV above {rules.caution_cv * 100:g}%, and `unreliable` above "
        f"{rules.unreliable_cv * 100:g}%. An area with no sample has no direct estimate.",
        "Rounding": rules.round_to and f"Estimates are rounded to multiples of {rules.round_to:g}.",
        "Suppression": (withheld := int((flags == "suppressed").sum()))
        and f"The figures of {counted(withheld, 'area')} are withheld: they are too uncertain or "
        "from too small a sample, or would give such a figure away. An empty cell is not a zero.",
        "Fingerprint": release.fingerprint,
        "Software": ", ".join(f"{name} {version}" for name, version in release.software.items()),
    }
    return [(heading, str(text)) for heading, text in lines.items() if text]


def _intervals(public: PublicTables, product: Product) -> str:
    other: dict[float, list[str]] = {}
    for unit in public.tables["units"]["unit"]:
        level = settings_for(product, unit, public.overrides.get(unit)).mse.level
        if level != product.mse.level:
            other.setdefault(level, []).append(unit)
    but = "".join(f"; {level * 100:g}% in {first_few(units, 20)}" for level, units in other.items())
    return f"`lower` and `upper` bound a {product.mse.level * 100:g}% interval{but}."
