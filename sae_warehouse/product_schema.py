"""The product's JSON Schema, for editors. `python -m sae_warehouse.product_schema` rewrites it."""

import json
from pathlib import Path
from typing import Any

SCHEMA_NAME = "product.schema.json"
SCHEMA_PATH = Path(__file__).with_name(SCHEMA_NAME)


def generate() -> str:
    """The schema of `sae_core.Product`, as it applies to a TOML file."""
    from sae_core.product import Product
    from sae_core.settings import Settings

    schema = _without_null(Product.model_json_schema(ref_template="#/definitions/{model}"))
    definitions = schema.pop("$defs")
    # An override may give any part of a section, so none of its keys is required.
    sections = {}
    for section in Settings.model_fields:
        whole = definitions[section.capitalize()]
        sections[section] = {key: value for key, value in whole.items() if key != "required"}
    schema["properties"]["overrides"]["additionalProperties"] = {
        "type": "object",
        "properties": sections,
        "additionalProperties": False,
    }
    draft = {"$schema": "http://json-schema.org/draft-07/schema#"}
    return json.dumps({**draft, **schema, "definitions": definitions}, indent=1) + "\n"


def _without_null(node: Any) -> Any:
    """TOML has no null: a key without a value is left out."""
    if isinstance(node, list):
        return [_without_null(item) for item in node if item != {"type": "null"}]
    if not isinstance(node, dict):
        return node
    # pydantic names a bound this way when a validator comes before it.
    bounds = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}
    kept = {bounds.get(k, k): _without_null(v) for k, v in node.items() if v is not None}
    if len(kept.get("anyOf", ())) == 1:
        kept |= kept.pop("anyOf")[0]
    return kept


if __name__ == "__main__":
    SCHEMA_PATH.write_text(generate(), encoding="utf-8")
