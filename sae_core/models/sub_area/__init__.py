"""The sub-area model of Torabi and Rao: y_ij = x_ij'β + v_i + u_ij + e_ij."""

from typing import TYPE_CHECKING

from sae_core.errors import ProductError
from sae_core.models.sub_area import bayes, likelihood, moments
from sae_core.models.sub_area.fitted import Parameters, SubAreaFit
from sae_core.models.sub_area.gls import Components, Rows
from sae_core.models.sub_area.identification import require_identified
from sae_core.models.sub_area.nesting import rule_sets
from sae_core.prediction import Fit, Refits, Sample
from sae_core.settings import Settings

if TYPE_CHECKING:
    from sae_core.product import Source

__all__ = ["check", "fit", "refit", "rule_sets"]


def check(settings: Settings, source: "Source") -> None:
    """Refuse settings under which the model can never be fitted."""
    model = settings.model
    if model.parent == source.area:
        raise ProductError(
            f"[model] parent and [source] area are both {model.parent!r}, so every parent has only "
            'one sub-area. Name the column of the larger areas, or use [model] type = "area"'
        )
    if model.prior:
        bayes.check_prior(model.prior)


def fit(sample: Sample, settings: Settings) -> Fit:
    rows = Rows.of(sample)
    require_identified(rows, settings.model)
    if settings.model.method == "bayes":
        return bayes.fit(rows, settings)
    found = _estimate(rows, settings)
    return SubAreaFit(
        **{name: value[0] for name, value in vars(Parameters.of(rows, found)).items()},
        log_likelihood=rows.log_likelihood(found.gls),
    )


def refit(replicates: Sample, settings: Settings) -> Refits:
    rows = Rows.of(replicates)
    return Parameters.of(rows, _estimate(rows, settings))


def _estimate(rows: Rows, settings: Settings) -> Components:
    if settings.model.method == "fay-herriot":
        return moments.estimate(rows)
    return likelihood.estimate(rows, restricted=settings.model.method == "reml")
