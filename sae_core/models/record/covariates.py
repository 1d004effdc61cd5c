"""Each regressor's values in the records and its mean in the population, and the groups' codes."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sae_core.codes import as_text
from sae_core.columns import as_numbers, holds_categories
from sae_core.errors import InputError, first_few
from sae_core.expression import Expression
from sae_core.models.record.placement import Placement
from sae_core.models.record.terms import Regressor


def is_category(factor: Expression, source: pd.DataFrame, population: pd.DataFrame) -> bool:
    if factor.categorical or factor.numeric_columns or not factor.columns:
        return factor.categorical
    (name,) = factor.columns
    if name not in source:
        return name in population and holds_categories(population[name])
    if not holds_categories(source[name]):
        return False
    # Whole numbers stored as text are measurements if the population has their means.
    return name not in population or not (as_numbers(population[name])[0] % 1 > 0).any()


@dataclass(eq=False)
class Covariates:
    """Reads columns and declares their rules. `used` masks the areas whose model needs one."""

    placed: Placement
    unsampled: np.ndarray
    """How many elements of each population row are not in the sample."""
    _of_records: dict[str, np.ndarray] = field(default_factory=dict)
    _of_rows: dict[str, np.ndarray] = field(default_factory=dict)

    def regressor(self, regressor: Regressor, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The value of each record, and the mean of each row of the population table."""
        placed, name = self.placed, regressor.name
        values = _evaluate(regressor, {c: self._records(c) for c in regressor.columns}, placed.area)
        exempt = ~np.append(used, False)[placed.area] | (placed.row < 0)
        fit, wanted = np.isfinite(values), "a finite number"
        if regressor.power == 2:
            fit, wanted = fit & (values > 0), "positive"
        placed.record_rules.holds(
            f"covariate:{name}",
            exempt | fit,
            f"{name} must be {wanted} in every record, not missing",
            "Impute the value, or leave the record out with [source] where."
            + (" A log needs positive values." if "log" in name else ""),
        )
        means = self._means(regressor)
        placed.population_rules.holds(
            f"population_mean:{name}",
            np.isfinite(means) | ~placed.rows.expand(used) | ~(self.unsampled > 0),
            f"{name} needs a finite population mean in every row",
            "Fill it in, or take the covariate out of the model.",
        )
        return values, means

    def _means(self, regressor: Regressor) -> np.ndarray:
        placed, name = self.placed, regressor.name
        if name in placed.population:
            return self._rows(name)
        varying = {c for c in regressor.columns if self._varies(c)}
        if not regressor.is_linear(varying):
            what = "the error variance's multiplier" if regressor.power == 2 else "the term"
            raise InputError(
                f"{placed.population_name} has no population mean of {what} {name}, which does not "
                f"follow from the means of {first_few(regressor.columns)}. Add it as a column "
                f"named {name!r}"
            )
        if missing := [c for c in regressor.columns if c not in placed.population]:
            raise InputError(
                f"the covariate {missing[0]!r} has no population mean: add a column of that name "
                f"to {placed.population_name}, which has {first_few(placed.population.columns, 12)}"
            )
        return _evaluate(regressor, {c: self._rows(c) for c in regressor.columns}, self.unsampled)

    def _varies(self, name: str) -> bool:
        """Whether records differ from the mean of their row."""
        if name not in self.placed.population:
            return True
        means = np.append(self._rows(name), np.nan)[self.placed.row]
        return bool((np.abs(self._records(name) - means) > 1e-9 * np.abs(means)).any())

    def _records(self, name: str) -> np.ndarray:
        placed = self.placed
        placed.require(name)
        if name not in self._of_records:
            self._of_records[name] = (
                placed.record_rules.numeric(name, placed.source[name])
                if name in placed.source
                else np.append(self._rows(name), np.nan)[placed.row]
            )
        return self._of_records[name]

    def _rows(self, name: str) -> np.ndarray:
        if name not in self._of_rows:
            self._of_rows[name] = self.placed.population_rules.numeric(
                name, self.placed.population[name]
            )
        return self._of_rows[name]

    def row_codes(self, name: str, used: np.ndarray) -> np.ndarray | None:
        """The category or group of each population row; None if only the records have it."""
        placed = self.placed
        placed.require(name)
        if name in placed.population:
            codes = as_text(placed.population[name])
        else:
            placed.record_rules.holds(
                f"code_present:{name}",
                pd.notna(as_text(placed.source[name])) | ~np.append(used, False)[placed.area],
                f"{name} must not be empty",
            )
            if (of_areas := placed.of_areas(name)) is None:
                return None
            codes = placed.rows.expand(as_text(of_areas))
        placed.population_rules.holds(
            f"code_present:{name}",
            pd.notna(codes) | ~placed.rows.expand(used),
            f"{name} must be known for every row",
            f"Give it in {placed.population_name}, also for the areas without records.",
        )
        return codes


def _evaluate(regressor: Regressor, data: dict[str, np.ndarray], like: np.ndarray) -> np.ndarray:
    first, *others = (factor.evaluate(data or {"": like}) for factor in regressor.factors)
    with np.errstate(all="ignore"):
        for values in others:
            first = first * values
        return first if regressor.power == 1 else first**regressor.power
