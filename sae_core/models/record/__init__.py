"""Mixed models for sampled records: the nested-error model, and Datta's (1990) general one."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from sae_core.errors import FitError, ProductError
from sae_core.models.quadrature import MAX_PARAMETERS
from sae_core.models.record.bayes import Posterior, fit_posterior
from sae_core.models.record.components import NO_ERROR_VARIANCE, require_identified
from sae_core.models.record.design import Frame, prepare
from sae_core.models.record.eblup import Eblup, fit_eblup
from sae_core.models.record.equations import Equations
from sae_core.models.record.tabulation import tabulate
from sae_core.models.record.terms import RandomTerm, columns, random_terms
from sae_core.prediction import Sample
from sae_core.settings import Prior, Settings

if TYPE_CHECKING:
    from sae_core.product import Source

__all__ = ["check", "columns", "fit", "refit", "tabulate"]

MAX_TERMS = 6


def check(settings: Settings, source: "Source") -> None:
    """Raise `ProductError` for settings that the record model has no method for."""
    model = settings.model
    if model.transform != "none":
        raise ProductError(
            "[model] transform does not apply to the record model: a mean cannot be transformed "
            "back from the covariates' means alone. For errors that grow with a covariate, use "
            "error_scale"
        )
    terms = random_terms(model.random, source.area)
    most = MAX_PARAMETERS if model.method == "bayes" else MAX_TERMS
    if not 1 <= len(terms) <= most:
        raise ProductError(f"[model] random takes 1 to {most} terms with method {model.method!r}")
    if len({(term.slope.key, frozenset(term.groups)) for term in terms}) < len(terms):
        raise ProductError("[model] random has the same term twice, which no data can identify")
    if model.method == "henderson" and [term.groups for term in terms] != [(source.area,)]:
        raise ProductError(
            f'[model] method = "henderson" needs one random term, by {source.area}. Use "reml"'
        )
    if model.prior:
        _check_prior(model.prior, terms)


def _check_prior(prior: Prior, terms: tuple[RandomTerm, ...]) -> None:
    for key, values in (("a", prior.a), ("g", prior.g)):
        if values is not None and len(values) != 1 + len(terms):
            raise ProductError(
                f"[model] prior.{key} needs {1 + len(terms)} numbers: one for the errors, then one "
                "for each random term"
            )
    for term, rate in zip(terms, prior.a[1:], strict=True):
        if rate == 0:
            raise ProductError(
                f"[model] prior: a = 0 for the {term.label} makes the posterior improper. Give a "
                "positive number, or leave the prior out for the default"
            )


@contextmanager
def _solvable() -> Iterator[None]:
    try:
        yield
    except np.linalg.LinAlgError:
        raise FitError(
            "the model's equations are too near singular to solve. Drop a random term or a "
            "covariate that others nearly determine"
        ) from None


@_solvable()
def fit(sample: Sample, settings: Settings) -> Eblup | Posterior:
    model = settings.model
    frame = prepare(sample.records, model)
    design = Equations.of(frame)
    equations = design.observe(frame, frame.outcomes)
    require_identified(equations, frame.coding.terms)
    if not equations.dense[0, -1, -1] > 1e-24 * np.sum(frame.records.y**2 / frame.psi):
        raise FitError(NO_ERROR_VARIANCE)
    if model.method == "bayes":
        return fit_posterior(frame, equations, model.prior, settings.mse.level)
    return fit_eblup(frame, design, model.method)


@_solvable()
def refit(replicates: Sample, settings: Settings) -> Eblup:
    frame = Frame(replicates.records, replicates.records.simulated.coding)
    return fit_eblup(frame, Equations.of(frame), settings.model.method)
