"""Areas as the source gives them: validated, on the published scale, in arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Observed:
    """The areas of one unit, or of several. Every array is (n,), with NaN where not given."""

    codes: np.ndarray
    labels: np.ndarray
    direct: np.ndarray
    """NaN for an area with no sample."""
    variance: np.ndarray
    """The direct variance. Zero or missing only where the unit's settings can deal with that."""
    sample_size: np.ndarray
    df: np.ndarray
    """Degrees of freedom of `variance`."""
    third_moment: np.ndarray
    size: np.ndarray
    data: dict[str, np.ndarray]
    """The columns that settings name, by the product's spelling; `n` is the sample size."""
    parents: np.ndarray | None = None
    """The codes of the areas that hold sub-areas."""
    records: Any = None
    """The sampled records, for the record model."""

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def sampled(self) -> np.ndarray:
        return ~np.isnan(self.direct)

    def take(self, rows: np.ndarray | slice) -> "Observed":
        """Some of the areas, by a mask or a slice."""
        arrays: dict[str, Any] = {
            name: values[rows]
            for name, values in vars(self).items()
            if isinstance(values, np.ndarray)
        }
        data = {name: values[rows] for name, values in self.data.items()}
        records = None if self.records is None else self.records.take(rows)
        return Observed(**arrays, data=data, records=records)

    @staticmethod
    def join(parts: Sequence["Observed"]) -> "Observed":
        """The areas of several units, in the order given."""
        first = parts[0]
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name, values in vars(first).items()
            if isinstance(values, np.ndarray)
        }
        data = {name: np.concatenate([part.data[name] for part in parts]) for name in first.data}
        records = None if first.records is None else first.records.join([p.records for p in parts])
        return Observed(**arrays, data=data, records=records)
