"""The forms that the UI shows for a deployment, as JSON Schema. The server enforces them."""

from typing import Any, get_args

from flows.rerun import UNCHANGED
from sae_core.settings import BenchmarkMethod, Method, VarianceModel

Form = dict[str, Any]

_LISTED_UNITS = 1000


def release_form(product: str) -> Form:
    return _form(
        product,
        period=_text("Period", "Leave it empty for the latest."),
        force={
            "title": "Force",
            "type": "boolean",
            "default": False,
            "description": "Make a new version even if nothing has changed.",
        },
        reason=_text("Reason", "It is stored with the version."),
        operator=_text("Your name", "It is stored with the version."),
    )


def rerun_form(product: str, units: list[str]) -> Form:
    """`units` are those released so far. With none, or very many, they are typed instead."""
    listed = {"enum": units} if 0 < len(units) <= _LISTED_UNITS else {}
    form = _form(
        product,
        units={
            "title": "Units",
            "type": "array",
            "items": {"type": "string", **listed},
            "minItems": 1,
            "description": "All other units are carried over unchanged.",
        },
        variance_model=_choice("Variance model", get_args(VarianceModel)),
        method=_choice("Method", get_args(Method)),
        benchmark=_choice("Benchmarking", (*get_args(BenchmarkMethod), "none")),
        reason=_text("Reason", "It is stored with the version.") | {"minLength": 1},
        operator=_text("Your name", "It is stored with the version.") | {"minLength": 1},
        period=_text("Period", "Leave it empty for the latest that is released."),
    )
    form["required"] += ["units", "reason", "operator"]
    return form


def _form(product: str, **fields: Form) -> Form:
    fields["product"] = {"title": "Product", "type": "string", "enum": [product], "readOnly": True}
    return {
        "title": "Parameters",
        "type": "object",
        "properties": {
            name: field | {"position": position}
            for position, (name, field) in enumerate(fields.items())
        },
        "required": ["product"],
        "additionalProperties": False,
    }


def _text(title: str, description: str) -> Form:
    return {"title": title, "type": "string", "description": description}


def _choice(title: str, choices: tuple[str, ...]) -> Form:
    return {"title": title, "type": "string", "enum": [UNCHANGED, *choices], "default": UNCHANGED}
