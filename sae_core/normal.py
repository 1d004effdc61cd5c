"""Normal intervals."""

from scipy.special import ndtri


def normal_quantile(level: float) -> float:
    """How many standard errors either side of an estimate give the coverage `level`."""
    return float(ndtri(0.5 + level / 2))
