"""The area-level (Fay–Herriot) model, Y_i = x_i'β + z_i b_i + e_i.

The area effects b_i have variance A, and the sampling errors e_i have variances D_i. Each way of
estimating A is a module, listed in `methods`, and `eblup` predicts from any of them.
"""

from sae_core.models.area.arrays import fay_herriot
from sae_core.models.area.methods import check, fit, refit

__all__ = ["check", "fay_herriot", "fit", "refit"]
