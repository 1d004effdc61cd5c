"""The sections of a product that choose methods, and that a unit may override."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    field_validator,
    model_validator,
)

from sae_core.errors import ProductError, suggest
from sae_core.expression import parse_expression
from sae_core.formula import parse_formula

MAX_REPLICATES = 100_000

VarianceModel = Literal["direct", "gvf", "power"]
Method = Literal[
    "reml", "ml", "fay-herriot", "prasad-rao", "hirose-lahiri", "wang", "henderson", "bayes"
]
BenchmarkMethod = Literal["variance", "ratio", "difference", "mse", "covariance"]
Scope = Literal["unit", "pooled"]
Where = dict[str, str | int | float | bool | list[str | int | float]]


def _checked_formula(text: str) -> str:
    parse_formula(text)
    return text


def _checked_expression(text: str) -> str:
    if parse_expression(text).categorical:
        raise ProductError(f"{text!r} must be a number for each row, not a category")
    return text


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ProductError("give a number, not true or false")
    return value


Name = Annotated[str, Field(min_length=1)]
Number = Annotated[float, BeforeValidator(_not_a_flag)]
FormulaText = Annotated[str, AfterValidator(_checked_formula)]
ExpressionText = Annotated[str, AfterValidator(_checked_expression)]


class Section(BaseModel):
    """A frozen table of the product file that refuses unknown keys."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            for key in data:
                if key not in cls.model_fields:
                    raise ProductError(
                        f"unknown key {key!r}. {suggest(str(key), cls.model_fields)}"
                    )
        return data


class Variance(Section):
    """How sampling variances are obtained."""

    model: VarianceModel = "direct"
    """The direct variances, a log regression on `formula`, or Wang's power model."""
    formula: FormulaText | None = None
    """gvf: regressors of the log variance on the model's scale. Default: log sample size."""
    size_exponent: Number | None = None
    """power: the exponent of the sample size. Estimated if left out."""
    mean_exponent: Number | None = None
    """power: the exponent of the expected value. Estimated if left out."""
    keep_direct_above: Annotated[Number, Field(ge=1)] | None = None
    """Keep the direct variance where the sample is larger than this."""
    scope: Scope = "unit"
    """One variance model for each unit, or one for all."""
    on_failed_check: Literal["warn", "direct"] = "warn"
    """`direct`: a unit that fails the ten-group check takes direct variances and Wang–Fuller."""
    zero_is_exact: bool = False
    """Publish an estimate whose variance is zero as it is."""


class Limit(Section):
    """Limited translation: how far an estimate may move from the direct one."""

    se: Annotated[Number, Field(ge=0)] = 1
    """The limit, in direct standard errors."""
    at_least: Annotated[Number, Field(ge=0)] = 0
    """The smallest limit, on the published scale."""


class Prior(Section):
    """Datta's gamma priors: the error precision first, then one for each random term."""

    a: tuple[Annotated[Number, Field(ge=0)], ...]
    """Twice the rates, in the squared unit of the outcome."""
    g: tuple[Annotated[Number, Field(ge=0)], ...] | None = None
    """Twice the shapes. Default: zeros."""


class Model(Section):
    """The model for the true values."""

    type: Literal["area", "sub-area", "record"] = "area"
    """What a row of the source is."""
    formula: FormulaText
    """The right-hand side, with an intercept unless it starts with `0 +`."""
    method: Method = "reml"
    """How the variance components are estimated."""
    transform: Literal["none", "log", "logit", "arcsine"] | float = "none"
    """The scale of the fit: a name, or a power between 0 and 1."""
    bias_correction: bool = True
    """Transform back to the mean; false takes the plain inverse."""
    scope: Scope = "unit"
    """One fit for each unit, or one for all."""
    min_areas: Annotated[int, Field(ge=1, strict=True)] = 10
    """A unit with fewer sampled areas takes the pooled fit."""
    effect_scale: ExpressionText | None = None
    """z_i, the multiplier of the area effect. `n` is the sample size."""
    weights: ExpressionText | None = None
    """Fixed weights for the coefficients, with `method = "wang"`."""
    min_variance_ratio: Annotated[Number, Field(gt=0)] | None = None
    """A floor on the area variance, as a multiple of the sampling variances' scale."""
    limit: Limit | None = None
    parent: Name | None = None
    """sub-area: the column of the area that holds each row."""
    random: tuple[str, ...] | None = None
    """record: random terms such as `1 | county`. Default: an intercept for each area."""
    error_scale: ExpressionText | None = None
    """record: a known multiplier of each record's error standard deviation."""
    prior: Prior | None = None
    finite_population: Literal["area-effects", "element-effects"] | None = None
    """area, bayes: predict the mean of the area's `size` elements, `sample_size` of them seen."""

    @field_validator("transform", mode="before")
    @classmethod
    def _transform(cls, value: Any) -> Any:
        names = ("none", "log", "logit", "arcsine")
        if value in names or (type(value) in (int, float) and 0 < value <= 1):
            return value
        hint = suggest(value, names) if isinstance(value, str) else ""
        raise ProductError(f"{value!r} is neither a transform nor a power in (0, 1]. {hint}")


class Totals(Section):
    """A table with one total for each unit."""

    table: Name
    unit: Name | None = None
    """Default: the name of the source's unit column."""
    estimate: Name
    se: Name | None = None
    """Without it, an independent total is exact."""
    sample: Literal["independent", "same"] = "independent"
    """Whether the totals come from the same sample as the areas."""
    period: Name | None = None
    """Default: the source's period column, if this table has it."""
    where: Where = {}


class National(Section):
    """One total for all units: a number, or a column of a table with one row for each period."""

    estimate: Number | Name
    se: Annotated[Number, Field(ge=0)] | Name | None = None
    """Without it, an independent total is exact."""
    sample: Literal["independent", "same"] = "independent"
    """Whether the total comes from the same sample as the units' totals."""
    table: Name | None = None
    period: Name | None = None
    """Default: the source's period column, if the table has it."""
    where: Where = {}

    @model_validator(mode="after")
    def _columns_need_a_table(self) -> Self:
        if isinstance(self.estimate, str) != (self.table is not None) or (
            isinstance(self.se, str) and self.table is None
        ):
            raise ProductError("give numbers, or a `table` with the names of its columns")
        return self


class Benchmark(Section):
    """How areas are made to agree with their unit."""

    method: BenchmarkMethod | Literal["none"] = "variance"
    """How a discrepancy is shared out. `none` lets one unit go without benchmarking."""
    totals: Totals | None = None
    """Default: the direct total of each unit's sampled areas."""
    national: National | None = None
    minimum: Number | Name | None = None
    """A lower bound for every area: a number or a column."""
    maximum: Number | Name | None = None
    """An upper bound for every area: a number or a column."""


class Mse(Section):
    """How errors are measured."""

    method: Literal["analytic", "wang-fuller", "bootstrap"] = "analytic"
    variant: Literal["mse1", "mse2", "corrected", "plain", "butar-lahiri"] | None = None
    """wang-fuller: mse2 (default) or mse1. bootstrap: corrected (default) or another form."""
    level: Annotated[Number, Field(gt=0, lt=1)] = 0.95
    """The coverage of the intervals."""
    replicates: Annotated[int, Field(ge=20, le=MAX_REPLICATES, strict=True)] = 500
    seed: Annotated[int, Field(ge=0, strict=True)] = 1


class Settings(Section):
    """The methods in force for one unit."""

    variance: Variance = Variance()
    model: Model
    benchmark: Benchmark | None = None
    mse: Mse = Mse()
