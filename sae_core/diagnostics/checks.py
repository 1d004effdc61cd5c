"""The diagnostics of one unit. Only those whose false-alarm rate is under control may warn."""

import numpy as np
from scipy.special import bdtrc, chdtrc, chdtri, ndtr, ndtri, stdtr

from sae_core.diagnostics.residuals import deletion
from sae_core.errors import counted, first_few
from sae_core.prediction import Fit, Prediction, Sample
from sae_core.result import Diagnostic

ALARM_LEVEL = 0.001
"""Of each test that may warn: one false alarm in twenty releases of 51 units."""
NEARLY_NORMAL = 0.95
"""Above this Shapiro–Francia W′, a departure is too small to matter, however significant."""
_STEADY_DF = 30
_ROYSTON_RANGE = (5, 5000)
_OVERLAP_LEVEL = 0.95


def diagnose(
    sample: Sample, fit: Fit, prediction: Prediction, own_fit: bool
) -> tuple[list[Diagnostic], dict[str, np.ndarray]]:
    """One unit's diagnostics, with each area's standardised residual and Cook's distance."""
    left_out = deletion(sample, fit, prediction)
    residual, influence = left_out.residual, left_out.cook(len(fit.beta))
    found = [*_brown(sample, prediction), *_criteria(sample, fit, own_fit)]
    rows = np.flatnonzero(np.isfinite(residual))
    if len(rows):
        r, codes = residual[rows], sample.codes[rows]
        share = prediction.direct_variance[rows] / left_out.variance[rows]
        df = np.full(len(rows), np.inf)
        if sample.df is not None and sample.records is None:
            df = np.where(sample.df[rows] > 0, sample.df[rows], np.inf)
        df = _residual_df(df, share)
        # Records may share effects across areas, and only Bonferroni's test allows for that.
        dependent = sample.records is not None and (
            prediction.covariance.block is not None
            or prediction.covariance.shared.shape[-1] > len(fit.beta)
        )
        if own_fit:
            found += _outliers(*_studentised(r, df, left_out.leverage[rows]), codes)
        else:
            found += _outliers(r, df, codes)
            found += [] if dependent else _pooled_spread(r, df)
        # An outlier fails the test of normality too, and one warning is enough.
        found += _normality(r, df, quiet=dependent or any(each.warns for each in found))
        found += _influence(influence[rows], codes)
    return found, {"residual": residual, "influence": influence}


def _brown(sample: Sample, prediction: Prediction) -> list[Diagnostic]:
    """Brown, Chambers, Heady and Heasman (2001): goodness of fit, and overlap of intervals.

    Both take the direct and the model estimate to be independent. An EBLUP contains the direct
    estimate, so both reject far less often than their level says, and neither warns.
    """
    rows = sample.sampled
    squares = (sample.y - prediction.estimate)[rows] ** 2
    squares = squares / (prediction.direct_variance + prediction.mse)[rows].clip(min=1e-300)
    n = len(squares)
    if not n:
        return []
    wald = float(squares.sum())
    # Their narrowed intervals fail to overlap exactly when this holds.
    apart = int((squares > ndtri((1 + _OVERLAP_LEVEL) / 2) ** 2).sum())
    return [
        Diagnostic("brown_goodness_of_fit", wald, n, float(chdtrc(n, wald))),
        Diagnostic(
            "brown_interval_overlap",
            1 - apart / n,
            n,
            float(bdtrc(apart - 1, n, 1 - _OVERLAP_LEVEL)) if apart else 1.0,
            note=f"the direct and model intervals overlap in {n - apart:,} of {counted(n, 'area')}",
        ),
    ]


def parameter_count(fit: Fit) -> int:
    """Coefficients and variance components."""
    return len(fit.beta) + int(np.isfinite(list(fit.components.values())).sum())


def _observations(sample: Sample) -> int:
    """What the likelihood is of: records, or else sampled areas."""
    if sample.records is not None and sample.sample_size is not None:
        return int(np.nansum(sample.sample_size))
    return int(sample.sampled.sum())


def _criteria(sample: Sample, fit: Fit, own_fit: bool) -> list[Diagnostic]:
    """AIC and BIC from the full likelihood on the model's scale; smaller is better."""
    deviance, k = -2 * float(fit.log_likelihood), parameter_count(fit)
    if not np.isfinite(deviance):
        return []
    note = "" if own_fit else "of the pooled fit"
    found = [
        Diagnostic("log_likelihood", -deviance / 2, k, note=note),
        Diagnostic("aic", deviance + 2 * k, k, note=note),
    ]
    if own_fit and (n := _observations(sample)):
        found.append(Diagnostic("bic", deviance + k * float(np.log(n)), k))
    return found


def _residual_df(df: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Satterthwaite's degrees of freedom for a variance of which `share` is estimated on `df`.

    A variance that is small by chance would also make its share look small, so the share is
    taken at the variance's upper confidence limit.
    """
    few = df < 10 * _STEADY_DF
    if not few.any():
        return np.full(len(df), np.inf)
    distinct, position = np.unique(np.ceil(df[few]), return_inverse=True)
    upper = share[few].clip(1e-12, 1) * (distinct / chdtri(distinct, 1 - ALARM_LEVEL))[position]
    result = np.full(len(df), np.inf)
    result[few] = df[few] * (1 + (1 - share[few]).clip(min=0) / upper) ** 2
    return result


def _studentised(
    r: np.ndarray, df: np.ndarray, leverage: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Scale each residual by the others', since an outlier inflates the fit's own variance."""
    free = float((1 - leverage).sum())
    if free < 2.5:
        return r, df
    total = max(float((r**2 * (1 - leverage)).sum()), free)
    others = np.maximum(total - r**2, 1e-3 * total) / (free - 1)
    return r / np.sqrt(others), np.minimum(df, free - 1)


def _tails(r: np.ndarray, df: np.ndarray) -> np.ndarray:
    """Two-sided tail probabilities."""
    tails = 2 * ndtr(-np.abs(r))
    rows = df < 1e4
    tails[rows] = 2 * stdtr(df[rows], -np.abs(r[rows]))
    return tails


def _outliers(r: np.ndarray, df: np.ndarray, codes: np.ndarray) -> list[Diagnostic]:
    """The number of areas that Bonferroni's test rejects, and the p-value of the worst."""
    p = np.minimum(_tails(r, df) * len(r), 1)
    rows = np.flatnonzero(p < ALARM_LEVEL)
    note = ""
    if len(rows):
        note = (
            f"{counted(len(rows), 'outlying area')}, far from what the model expects: "
            + first_few(codes[rows[np.argsort(p[rows], kind="stable")]])
        )
    return [Diagnostic("outliers", len(rows), len(r), float(p.min()), bool(note), note)]


def _pooled_spread(r: np.ndarray, df: np.ndarray) -> list[Diagnostic]:
    """Whether a unit lies farther from the pooled fit than that allows: Σr² against χ².

    A unit's own fit sets its variance so that this holds, and there it would test nothing.
    """
    scores = np.where(df < 1e4, ndtri(_tails(r, df).clip(min=1e-300) / 2), r)
    n, total = len(r), float(scores @ scores)
    p = float(chdtrc(n, total))
    # Many areas make a trifling excess significant.
    warns = p < ALARM_LEVEL and total > 1.5 * n
    note = (
        "the pooled fit suits this unit badly: its areas lie farther from the regression than "
        "the fit allows, so their errors may be understated"
    )
    return [Diagnostic("pooled_goodness_of_fit", total, n, p, warns, note if warns else "")]


def _normality(r: np.ndarray, df: np.ndarray, quiet: bool) -> list[Diagnostic]:
    """Shapiro and Francia's W′, with Royston's (1993) lognormal p-value.

    Beyond his range, n(1 − W′) keeps the law that it has at the range's end: it grows only as
    log log n. Variances with few degrees of freedom make heavy tails, so there it does not warn.
    """
    n, centred = len(r), np.sort(r) - r.mean()
    if n < _ROYSTON_RANGE[0] or centred @ centred < 1e-12:
        return []
    scores = ndtri((np.arange(1, n + 1) - 0.375) / (n + 0.25))
    w = float((scores @ centred) ** 2 / (scores @ scores) / (centred @ centred))
    m = min(n, _ROYSTON_RANGE[1])
    u = np.log(m)
    mean, sd = -1.2725 + 1.0521 * (np.log(u) - u), 1.0308 - 0.26758 * (np.log(u) + 2 / u)
    p = float(ndtr((mean - np.log(max(1 - w, 1e-300) * n / m)) / sd))
    warns = bool(p < ALARM_LEVEL and w < NEARLY_NORMAL and df.min() >= _STEADY_DF and not quiet)
    note = "the residuals are far from normal, so the intervals may not cover as stated"
    return [Diagnostic("normality", w, n, p, warns, note if warns else "")]


def _influence(cook: np.ndarray, codes: np.ndarray) -> list[Diagnostic]:
    """The number of areas whose Cook's distance is above 1: a rule of thumb, so never a warning."""
    rows = np.flatnonzero(cook > 1)
    note = ""
    if len(rows):
        note = (
            f"{counted(len(rows), 'influential area')}, on which the coefficients depend: "
            + first_few(codes[rows[np.argsort(-cook[rows], kind="stable")]])
        )
    return [Diagnostic("influence", len(rows), len(cook), note=note)]
