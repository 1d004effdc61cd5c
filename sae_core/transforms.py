"""The scales that a model can be fitted on, and the way back from each."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import expit, logit


class Transform(Protocol):
    """An increasing map g from the published scale, between `lower` and `upper`."""

    @property
    def lower(self) -> float: ...

    @property
    def upper(self) -> float: ...

    def forward(self, value: np.ndarray) -> np.ndarray: ...

    def derivative(self, value: np.ndarray) -> np.ndarray:
        """g′ at a published value."""

    def inverse(self, y: np.ndarray) -> np.ndarray:
        """Defined for every y, and inside the bounds."""


class Identity:
    lower, upper = -np.inf, np.inf

    def forward(self, value: np.ndarray) -> np.ndarray:
        return value

    def derivative(self, value: np.ndarray) -> np.ndarray:
        return np.ones_like(value)

    def inverse(self, y: np.ndarray) -> np.ndarray:
        return y


class Log:
    lower, upper = 0.0, np.inf

    def forward(self, value: np.ndarray) -> np.ndarray:
        return np.log(value)

    def derivative(self, value: np.ndarray) -> np.ndarray:
        return 1 / value

    def inverse(self, y: np.ndarray) -> np.ndarray:
        return np.exp(y)


class Logit:
    lower, upper = 0.0, 1.0

    def forward(self, value: np.ndarray) -> np.ndarray:
        return logit(value)

    def derivative(self, value: np.ndarray) -> np.ndarray:
        return 1 / (value * (1 - value))

    def inverse(self, y: np.ndarray) -> np.ndarray:
        return expit(y)


class Arcsine:
    lower, upper = 0.0, 1.0

    def forward(self, value: np.ndarray) -> np.ndarray:
        return np.arcsin(np.sqrt(value))

    def derivative(self, value: np.ndarray) -> np.ndarray:
        return 0.5 / np.sqrt(value * (1 - value))

    def inverse(self, y: np.ndarray) -> np.ndarray:
        return np.sin(np.clip(y, 0, np.pi / 2)) ** 2


@dataclass(frozen=True)
class Power:
    exponent: float
    lower, upper = 0.0, np.inf

    def forward(self, value: np.ndarray) -> np.ndarray:
        return value**self.exponent

    def derivative(self, value: np.ndarray) -> np.ndarray:
        return self.exponent * value ** (self.exponent - 1)

    def inverse(self, y: np.ndarray) -> np.ndarray:
        return np.maximum(y, 0) ** (1 / self.exponent)


_NAMED: dict[str, Transform] = {
    "none": Identity(),
    "log": Log(),
    "logit": Logit(),
    "arcsine": Arcsine(),
}


def transform_for(setting: str | float) -> Transform:
    """The transform that `[model] transform` names."""
    return _NAMED[setting] if isinstance(setting, str) else Power(setting)
