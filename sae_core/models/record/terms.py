"""The syntax of random terms, and the columns and products of columns that a model reads."""

import ast
import itertools
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

from sae_core.errors import ProductError
from sae_core.expression import Expression, parse_expression
from sae_core.formula import parse_formula

if TYPE_CHECKING:
    from sae_core.product import Product
    from sae_core.settings import Model

AREA_VARIANCE = "area_variance"
ERROR_VARIANCE = "error_variance"
_NAME = r"\s*(?:`[^`]+`|[^\W\d][\w.]*)\s*"

Key = tuple[str, ...]
"""Names a product of numeric factors, whatever their order. The empty one is the constant 1."""


@dataclass(frozen=True)
class Regressor:
    """A number for each record: a product of factors, raised to a power."""

    factors: tuple[Expression, ...] = ()
    power: int = 1

    @property
    def name(self) -> str:
        """Also the population column that may hold its mean."""
        text = ":".join(factor.text for factor in self.factors)
        if self.power == 1:
            return text
        return f"{text if text.isidentifier() else f'({text})'}^{self.power}"

    @property
    def key(self) -> Key:
        return tuple(sorted(f.text for f in self.factors)) if self.power == 1 else (self.name,)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for f in self.factors for name in f.columns))

    def is_linear(self, varying: set[str]) -> bool:
        """Whether its mean is its value at the means, when only these columns vary."""
        moving = [f for f in self.factors if varying.intersection(f.columns)]
        return len(moving) <= 1 and all(_affine(f.tree, self.power, varying) for f in moving)


@dataclass(frozen=True)
class RandomTerm:
    """Independent effects with one variance, one for each group, times `slope`."""

    name: str
    slope: Regressor
    groups: tuple[str, ...]
    """The columns whose combinations are the groups."""

    @property
    def label(self) -> str:
        return "area variance" if self.name == AREA_VARIANCE else f"variance of {self.name}"


def random_terms(texts: tuple[str, ...] | None, area: str) -> tuple[RandomTerm, ...]:
    """Parse `[model] random`."""
    if texts is None:
        return (RandomTerm(AREA_VARIANCE, Regressor(), (area,)),)
    return tuple(_random_term(text, area) for text in texts)


def _random_term(text: str, area: str) -> RandomTerm:
    parts = re.fullmatch(rf"([^|]+)\|({_NAME}(?::{_NAME})*)", text)
    if not parts:
        raise ProductError(
            f'[model] random: cannot read {text!r}. Write "1 | g" for intercepts, "0 + x | g" for '
            'slopes, and "1 | g:h" for the groups h within each g, one term to a string'
        )
    effects, right = parse_formula(parts[1].strip()), parts[2].strip()
    names = [name.strip().strip("`") for name in re.findall(_NAME, right)]
    groups = tuple(dict.fromkeys(area if n.casefold() == area.casefold() else n for n in names))
    slopes = [Regressor(tuple(effects.factors[i] for i in term)) for term in effects.terms]
    spelled = [f"0 + {s.name} | {right}" if s.factors else f"1 | {right}" for s in slopes]
    if len(slopes) > 1:
        raise ProductError(
            f"[model] random: {text!r} asks for correlated effects, and those of this model are "
            f"independent. Give each its own term: {spelled}"
        )
    if any(factor.categorical for factor in effects.factors):
        raise ProductError(
            f"[model] random: {text!r} has a slope on a category. For an effect of each category "
            f'within each group, write "1 | {right}:{effects.columns[0]}"'
        )
    plain = groups == (area,) and not slopes[0].factors
    return RandomTerm(AREA_VARIANCE if plain else spelled[0], slopes[0], groups)


def error_weight(error_scale: str | None) -> Regressor:
    """ψ, the known multiplier of a record's error variance."""
    return Regressor((parse_expression(error_scale),), 2) if error_scale else Regressor()


def variants(product: "Product") -> dict[str | None, "Model"]:
    """The model of each unit that overrides it, and under None that of all others."""
    found: dict[str | None, Model] = {None: product.model}
    for unit, sections in product.overrides.items():
        changes = sections.get("model", {})
        if kept := {k: changes[k] for k in ("formula", "random", "error_scale") if k in changes}:
            found[unit] = product.model.model_validate(product.model.model_dump() | kept)
    return found


def columns(product: "Product") -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The columns to take, where present, from the source and from the population table."""
    names: list[str] = []
    means: list[str] = []
    for model in variants(product).values():
        formula = parse_formula(model.formula)
        regressors = [error_weight(model.error_scale)]
        for term in formula.terms:
            # Only the data tell which bare columns are categories, and so not in the product.
            factors = [formula.factors[i] for i in term if not formula.factors[i].categorical]
            for size in range(max(1, len(factors) - 3), len(factors) + 1):
                regressors += map(Regressor, itertools.combinations(factors, size))
        for random in random_terms(model.random, product.source.area):
            names += random.groups
            regressors.append(random.slope)
        names += [*formula.columns, *(name for r in regressors for name in r.columns)]
        means += [r.name for r in regressors if r.factors]
    return tuple(dict.fromkeys(names)), tuple(dict.fromkeys(names + means))


def _affine(node: ast.expr, power: float, varying: set[str]) -> bool:
    """Whether node ** power is a constant plus a linear function of the varying columns."""

    def fixed(part: ast.expr) -> bool:
        return not any(isinstance(n, ast.Name) and n.id in varying for n in ast.walk(part))

    if fixed(node):
        return True
    match node:
        case ast.Name():
            return power == 1
        case ast.UnaryOp(_, inner) | ast.Call(ast.Name("I"), [inner]):
            return _affine(inner, power, varying)
        case ast.Call(ast.Name("sqrt"), [inner]):
            return _affine(inner, power / 2, varying)
        case ast.BinOp(left, ast.Add() | ast.Sub(), right):
            return power == 1 and _affine(left, 1, varying) and _affine(right, 1, varying)
        case ast.BinOp(left, ast.Mult() | ast.Div(), right) if fixed(right):
            return _affine(left, power, varying)
        case ast.BinOp(left, ast.Mult(), right) if fixed(left):
            return _affine(right, power, varying)
        case ast.BinOp(left, ast.Pow(), ast.Constant(int() | float() as exponent)):
            # An even power loses the sign, so a root of it is not the column again.
            return exponent <= 1 and _affine(left, power * exponent, varying)
    return False
