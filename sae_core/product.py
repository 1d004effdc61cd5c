"""The product file: one published variable with its source and methods."""

import tomllib
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self
from zoneinfo import available_timezones

import tomli_w
from pydantic import Field, ValidationError, field_validator, model_validator

from sae_core.combinations import check_override, check_settings, check_source
from sae_core.errors import ProductError, suggest
from sae_core.settings import Name, Number, Section, Settings, Where

Changes = Mapping[str, Mapping[str, Any]]
"""Settings by section, such as {"model": {"method": "reml"}}."""

Share = Annotated[Number, Field(gt=0)]


class Join(Section):
    """A table of further columns, with one row for each area."""

    table: Name
    area: Name | None = None
    """Default: the name of the source's area column."""
    period: Name | None = None
    """Default: the source's period column, if this table has it."""
    where: Where = {}


class Source(Section):
    """The table of survey estimates or records, and what its columns hold."""

    table: Name
    area: Name
    unit: Name | None = None
    """Without it all areas form one unit, `all`."""
    label: Name | None = None
    estimate: Name | None = None
    """The direct estimate; empty for an area with no sample."""
    se: Name | None = None
    variance: Name | None = None
    moe: Name | None = None
    moe_level: Annotated[Number, Field(gt=0, lt=1)] = 0.90
    sample_size: Name | None = None
    df: Name | None = None
    """Each variance's degrees of freedom. Default: the sample size less one."""
    third_moment: Name | None = None
    """The third moment of each sampling error, for the skewness diagnostic."""
    size: Name | None = None
    """Areas are means or rates, and a unit is their mean weighted by this column."""
    period: Name | None = None
    """Without it the period is `current`."""
    value: Name | None = None
    """record: the outcome."""
    survey_weight: Name | None = None
    """record: weights for the direct estimate."""
    where: Where = {}
    """Keep the rows in which each column has this value, or one of these."""
    join: tuple[Join, ...] = ()


class Population(Section):
    """For the record model: sizes and covariate means by area, or by area and group."""

    table: Name
    size: Name
    area: Name | None = None
    """Default: the name of the source's area column."""
    target: Literal["mean", "total"] = "mean"
    period: Name | None = None
    """Default: the source's period column, if this table has it."""
    where: Where = {}


class Expectation(Section):
    """A Great Expectations expectation of the office's own."""

    type: Name
    """Such as `expect_column_values_to_be_between`."""
    on: Literal["input", "output"] = "input"
    """The source's rows, or the estimates."""
    kwargs: dict[str, Any] = {}


class Checks(Section):
    """What stops a release."""

    on_unit_failure: Literal["stop", "direct"] = "stop"
    """`direct`: publish the direct estimates of a unit that cannot be fitted."""
    max_adjustment: Share | None = None
    """Stop if benchmarking moves a unit's total by more than this share."""
    expectations: tuple[Expectation, ...] = ()


class Publish(Section):
    """Flags, rounding, suppression and approval."""

    caution_cv: Share = 0.165
    unreliable_cv: Share = 0.333
    round_to: Share | None = None
    """Round to multiples of this, so that areas still add up to their unit."""
    suppress_cv: Share | None = None
    """Withhold figures whose CV is above this."""
    suppress_sample_size: Share | None = None
    """Withhold figures from a sample smaller than this."""
    approval: bool = False
    """A release waits for `sae approve`."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.caution_cv > self.unreliable_cv:
            raise ProductError("caution_cv must not be above unreliable_cv")
        return self


class Aggregate(Section):
    """Estimates for a grouping of areas."""

    by: Name


class Schedule(Section):
    """When `sae serve` releases the product."""

    cron: Name
    timezone: str = "UTC"
    notify: Name | None = None
    """A Prefect notification block, as `type/name`, told of a run that fails or is stopped."""

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, zone: str) -> str:
        if zone not in available_timezones():
            raise ProductError(
                f"unknown time zone {zone!r}. {suggest(zone, available_timezones())}"
            )
        return zone


class Map(Section):
    """The shapes of the areas."""

    file: Name
    """A GeoJSON or TopoJSON file, relative to the product file."""
    object: Name | None = None
    """The TopoJSON object. Default: the one that matches most areas."""
    key: Name | None = None
    """The property that holds the area's code. Default: the feature's id."""


class Report(Section):
    """The reviewers' report."""

    map: Map | None = None


class Product(Settings):
    """One published variable with its source and methods."""

    name: Annotated[str, Field(min_length=1, max_length=100)]
    title: str | None = None
    source: Source
    population: Population | None = None
    checks: Checks = Checks()
    publish: Publish = Publish()
    aggregates: tuple[Aggregate, ...] = ()
    schedule: Schedule | None = None
    report: Report = Report()
    overrides: dict[str, dict[str, dict[str, Any]]] = {}
    """By unit: any setting of variance, model, benchmark or mse."""

    @classmethod
    def from_toml(cls, text: str) -> "Product":
        """Read the text of a product file."""
        try:
            return cls.model_validate(tomllib.loads(text.removeprefix("\ufeff")))
        except tomllib.TOMLDecodeError as error:
            raise ProductError(f"the product file is not valid TOML: {error}") from None
        except ValidationError as error:
            raise ProductError(_explain(error)) from None

    @field_validator("name")
    @classmethod
    def _plain_name(cls, name: str) -> str:
        # It becomes part of file names and of the names of deployments.
        if not name[0].isalnum() or not all(c.isalnum() or c in "-_. " for c in name):
            raise ProductError(f"{name!r}: use letters, digits, spaces, '-', '_' and '.'")
        return name

    @model_validator(mode="after")
    def _has_a_method(self) -> Self:
        check_source(self)
        check_settings(self, self)
        for unit in self.overrides:
            settings_for(self, unit)
        return self


def settings_for(product: Product, unit: str | None, changes: Changes | None = None) -> Settings:
    """The methods of one unit: the product's, then its overrides, then a rerun's changes."""
    layers = [layer for layer in (product.overrides.get(unit or ""), changes) if layer]
    if not layers:
        return Settings.model_construct(**{k: getattr(product, k) for k in Settings.model_fields})
    merged = product.model_dump(include=set(Settings.model_fields), exclude_none=True)
    for layer in layers:
        for section, values in layer.items():
            current = merged.setdefault(section, {})
            # A variant belongs to its method.
            if section == "mse" and values.get("method") not in (None, current["method"]):
                current.pop("variant", None)
            current.update(values)
    try:
        settings = Settings.model_validate(merged)
        check_override(settings, product)
        check_settings(settings, product)
    except (ValidationError, ProductError) as error:
        reason = _explain(error) if isinstance(error, ValidationError) else error
        raise ProductError(f"the overrides of unit {unit!r}: {reason}") from None
    return settings


def overrides_toml(units: tuple[str, ...], changes: Changes) -> str:
    """The lines of a product file that make a rerun's changes permanent."""
    return tomli_w.dumps({"overrides": dict.fromkeys(units, changes)})


def _explain(error: ValidationError) -> str:
    lines = []
    for problem in error.errors():
        path = [str(p) for p in problem["loc"] if isinstance(p, str) and p.isidentifier()]
        path = [p for p in path if p not in ("float", "str", "int", "bool")]
        place = f"[{path[0]}] {'.'.join(path[1:])}".strip() if path else ""
        message = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "missing":
            message = "is required"
        elif problem["type"] != "value_error":
            message = f"{message[0].lower()}{message[1:]}, not {str(problem['input'])[:60]!r}"
        lines.append(f"{place}: {message}" if place else message)
    return "\n".join(dict.fromkeys(lines))
