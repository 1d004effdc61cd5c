"""Arithmetic on columns, from an allow-list. The syntax tree is interpreted, never executed."""

import ast
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from sae_core.errors import ProductError, suggest

Columns = Mapping[str, np.ndarray]
"""Columns by name: floats with NaN for a missing value, or text objects with None."""

MAX_LENGTH = 4000
MAX_DEPTH = 100

_FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    "log": (1, np.log),
    "log10": (1, np.log10),
    "log2": (1, np.log2),
    "log1p": (1, np.log1p),
    "exp": (1, np.exp),
    "sqrt": (1, np.sqrt),
    "abs": (1, np.abs),
    "logit": (1, lambda p: np.log(p / (1 - p))),
    "asin": (1, np.arcsin),
    "min": (2, np.minimum),
    "max": (2, np.maximum),
    "I": (1, np.positive),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_CATEGORY = ("C", "factor")


@dataclass(frozen=True)
class Expression:
    """A column, `C(column)` for a category, or arithmetic on numeric columns."""

    text: str
    tree: ast.expr
    columns: tuple[str, ...]
    categorical: bool = False

    @property
    def numeric_columns(self) -> tuple[str, ...]:
        """The columns that arithmetic is done on."""
        return () if isinstance(self.tree, ast.Name) else self.columns

    def evaluate(self, data: Columns) -> np.ndarray:
        """One value per row; NaN or infinite outside a function's domain."""
        with np.errstate(all="ignore"):
            values = _evaluate(self.tree, data)
        return values if np.ndim(values) else np.full(len(next(iter(data.values()))), values)


def column(name: str) -> Expression:
    """The expression that reads one column, whatever its name."""
    return Expression(name, ast.Name(name), (name,))


@lru_cache(maxsize=512)
def parse_expression(text: str) -> Expression:
    """Parse `text`, where backticks quote a column's name and `^` is a power."""
    if len(text) > MAX_LENGTH:
        raise ProductError(f"an expression may have at most {MAX_LENGTH:,} characters")
    quoted: dict[str, str] = {}

    def hide(match: re.Match[str]) -> str:
        alias = f"_quoted_{len(quoted)}_"
        quoted[alias] = match[1]
        return alias

    try:
        source = re.sub(r"`([^`]+)`", hide, text).replace("^", "**").strip()
        tree = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ProductError(f"cannot read the expression {text!r}") from None
    categorical = False
    match tree:
        case ast.Call(ast.Name(function), [ast.Name() as name], []) if function in _CATEGORY:
            tree, categorical = name, True
    names = _check(tree, text, quoted, 0)
    return Expression(text, tree, tuple(dict.fromkeys(names)), categorical)


def _check(node: ast.expr, text: str, quoted: dict[str, str], depth: int) -> list[str]:
    """Refuse what is not on the allow-list, restore quoted names, and list the columns."""
    if depth > MAX_DEPTH:
        raise ProductError(f"an expression may nest at most {MAX_DEPTH} operations")
    children: list[ast.expr]
    match node:
        case ast.Name():
            node.id = quoted.get(node.id, node.id)
            return [node.id]
        case ast.Constant(int() | float() as number) if abs(number) < 1e308:
            return []
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            children = [left, right]
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            children = [operand]
        case ast.Call(ast.Name(name), children, []) if name in _FUNCTIONS:
            if len(children) != _FUNCTIONS[name][0]:
                raise ProductError(f"{name}() takes {_FUNCTIONS[name][0]} argument(s) in {text!r}")
        case ast.Call(ast.Name(name)) if name not in (*_FUNCTIONS, *_CATEGORY):
            raise ProductError(
                f"the function {name!r} is not allowed in {text!r}. {suggest(name, _FUNCTIONS)}"
            )
        case _:
            raise ProductError(
                f"{text!r} is not allowed: use columns, numbers, + - * / **, C(column) and the "
                f"functions {', '.join(_FUNCTIONS)}. Put an unusual column name in backticks"
            )
    return [name for child in children for name in _check(child, text, quoted, depth + 1)]


def _evaluate(node: ast.expr, data: Columns) -> Any:
    match node:
        case ast.Name(name):
            return data[name]
        case ast.Constant(int() | float() as number):
            return float(number)
        case ast.BinOp(left, operator, right):
            return _OPERATORS[type(operator)](_evaluate(left, data), _evaluate(right, data))
        case ast.UnaryOp(sign, operand):
            return _OPERATORS[type(sign)](_evaluate(operand, data))
        case ast.Call(ast.Name(name), arguments):
            return _FUNCTIONS[name][1](*(_evaluate(a, data) for a in arguments))
    raise AssertionError("parse_expression admits no other node")
