"""`sae compare`."""

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sae_cli.input_tables import input_option, input_tables
from sae_cli.options import format_option, period_option, warehouse_option
from sae_cli.output import print_frame, say
from sae_cli.reading import DATA_FILE, reading_options, tell
from sae_core.errors import ProductError, SaeError

if TYPE_CHECKING:
    from sae_core.product import Product


@click.command()
@click.argument("product_files", metavar="PRODUCT...", type=DATA_FILE, nargs=-1, required=True)
@click.option(
    "--formula",
    "formulas",
    multiple=True,
    metavar="TEXT",
    help="Also try each product with this [model] formula. Repeatable.",
)
@input_option
@period_option
@format_option
@reading_options
@warehouse_option
def compare(
    product_files: tuple[Path, ...],
    formulas: tuple[str, ...],
    input_file: Path | None,
    period: str | None,
    output_format: str,
    warehouse: Path,
    **reading: Any,
) -> None:
    """Set candidate models side by side. Nothing is written.

    Each area's direct estimate is predicted from the other areas: loo_rmse is the root mean
    square of the errors, and loo_relative_error their median size as a share of the estimate.
    Smaller is better, as for aic and bic. direct_cv and cv are medians before and after the
    model, and publishable is the share of areas flagged ok.
    """
    from sae_core.diagnostics.candidates import evaluate, side_by_side

    products = _candidates(product_files, formulas)
    tables = input_tables(products.values(), input_file, warehouse, reading)
    evaluated, failures = {}, []
    for name, product in products.items():
        try:
            evaluated[name] = evaluate(tables, product, period)
        except SaeError as error:
            failures.append(f"{name}: {error}")
    if evaluated:
        rows, notices = side_by_side(evaluated)
        print_frame(rows, output_format)
        tell(notices)
        if output_format == "table" and (rows["loo_method"] == "closed form").any():
            say("The closed form estimates the coefficients without each area, at fixed variances.")
    if failures:
        raise SaeError("\n".join(failures))


def _candidates(paths: tuple[Path, ...], formulas: tuple[str, ...]) -> "dict[str, Product]":
    """Each file as it is, then with each formula."""
    import tomli_w

    from sae_core.product import Product
    from sae_warehouse.product_file import read_product

    found = {}
    for path in paths:
        file = read_product(path)
        if not formulas:
            found[str(path)] = file.product
            continue
        settings = tomllib.loads(file.text)
        for formula in (file.product.model.formula, *formulas):
            settings["model"]["formula"] = formula
            try:
                product = Product.from_toml(tomli_w.dumps(settings))
            except ProductError as error:
                raise ProductError(f"--formula {formula!r}: {error}") from None
            found[f"{path}: {formula}" if len(paths) > 1 else formula] = product
    return found
