"""What the model gained over the survey alone."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.product import Publish
from sae_core.publication import flags

GRADES = ("ok", "caution", "unreliable", "none")


@dataclass(frozen=True)
class Precision:
    """Of one unit, or of the product. Medians are over the areas that have both CVs."""

    areas: int
    cv_before: float
    cv_after: float
    before: list[int]
    """How many areas have each of `GRADES`, by the direct estimate."""
    after: list[int]
    gained: int
    """Areas that are `ok` now, and were not."""
    lost: int


def graded(review: pd.DataFrame, rules: Publish) -> pd.DataFrame:
    """`review` with `direct_cv`, and the positions in `GRADES` before and after the model."""
    # A zero variance that the model replaced was an artefact of a tiny sample, not precision.
    se = review["direct_se"].where((review["direct_se"] > 0) | (review["mse"] == 0))
    cv = (se / review["direct"].abs()).replace(np.inf, np.nan)

    def grade(found: np.ndarray, estimate: pd.Series) -> np.ndarray:
        return np.where(estimate.isna(), GRADES.index("none"), pd.Index(GRADES).get_indexer(found))

    return review.assign(
        direct_cv=cv,
        grade_before=grade(flags(cv, rules, se**2), review["direct"]),
        grade_after=grade(flags(review["cv"], rules, review["mse"]), review["estimate"]),
    )


def precision(areas: pd.DataFrame | Mapping[str, np.ndarray]) -> Precision:
    """Of some rows of `graded`."""
    before, after = np.asarray(areas["grade_before"]), np.asarray(areas["grade_after"])
    cvs = np.c_[areas["direct_cv"], areas["cv"]]
    cvs = cvs[np.isfinite(cvs).all(axis=1)]
    medians = np.median(cvs, axis=0) if len(cvs) else (np.nan, np.nan)
    return Precision(
        len(before),
        float(medians[0]),
        float(medians[1]),
        np.bincount(before, minlength=len(GRADES)).tolist(),
        np.bincount(after, minlength=len(GRADES)).tolist(),
        int(((before > 0) & (after == 0)).sum()),
        int(((before == 0) & (after > 0)).sum()),
    )
