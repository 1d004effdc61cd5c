"""What each variance model makes of an area: log variance = constant + offset + z'α."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sae_core.errors import FitError
from sae_core.expression import Columns
from sae_core.formula import Design, parse_formula
from sae_core.observed import Observed
from sae_core.settings import Settings
from sae_core.transforms import Transform, transform_for

SYNTHETIC = "synthetic"
DEFAULT_FORMULA = "log(n)"


class Regressors(Protocol):
    @property
    def columns(self) -> tuple[str, ...]:
        """What `evaluate` reads."""

    def evaluate(self, data: Columns) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
        """The offset (n,), z (n, k) and the names of z's columns. Not finite where undefined."""


@dataclass(frozen=True)
class FormulaRegressors:
    """A generalised variance function."""

    design: Design

    @property
    def columns(self) -> tuple[str, ...]:
        return self.design.formula.columns

    def evaluate(self, data: Columns) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
        Z, terms = self.design.matrix(data)
        return np.zeros(len(Z)), Z[:, 1:], terms[1:]


@dataclass(frozen=True)
class PowerRegressors:
    """Wang (2.7), C nᵃ Eᵇ on the published scale, carried to the model's scale by (2.8)."""

    transform: Transform
    size_exponent: float | None
    mean_exponent: float | None
    columns = ("n", SYNTHETIC)

    def evaluate(self, data: Columns) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
        free = {}
        with np.errstate(all="ignore"):
            offset = 2 * np.log(self.transform.derivative(data[SYNTHETIC]))
            for name, column in (("size_exponent", "n"), ("mean_exponent", SYNTHETIC)):
                exponent = getattr(self, name)
                if exponent is None:
                    free[name] = np.log(data[column])
                elif exponent:
                    offset += exponent * np.log(data[column])
        return offset, np.array(list(free.values())).reshape(-1, len(offset)).T, tuple(free)


def area_columns(
    observed: Observed, expected: np.ndarray, settings: Settings
) -> dict[str, np.ndarray]:
    """The columns that regressors are made from. Only a user's formula can mean a column by n."""
    columns = {**observed.data, SYNTHETIC: expected}
    if not settings.variance.formula or "n" not in columns:
        columns["n"] = observed.sample_size
    return columns


def regressors_for(settings: Settings, data: Columns) -> Regressors:
    """The regressors that the settings ask for, with the levels of categories from `data`."""
    variance = settings.variance
    if variance.model == "power":
        transform = transform_for(settings.model.transform)
        return PowerRegressors(transform, variance.size_exponent, variance.mean_exponent)
    formula = parse_formula(variance.formula or DEFAULT_FORMULA)
    if not formula.complete(data).any():
        raise FitError(f"no area has every column of the variance formula {variance.formula!r}")
    return FormulaRegressors(formula.design(data))
