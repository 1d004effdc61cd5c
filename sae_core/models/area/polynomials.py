"""Polynomials through Chebyshev nodes on [−1, 1], as coefficients of powers along the last axis.

Every sum over areas is analytic in t = log(A + smallest d) within π of the real line, whatever
the data. A dozen nodes on a short stretch of t therefore reproduce it almost to rounding.
"""

import numpy as np
from numpy.polynomial import chebyshev


class Interpolation:
    """A fixed number of nodes."""

    def __init__(self, count: int) -> None:
        self.nodes = chebyshev.chebpts1(count)
        self._series = np.linalg.inv(chebyshev.chebvander(self.nodes, count - 1)).T
        self._powers = np.zeros((count, count))
        for degree in range(count):
            self._powers[degree, : degree + 1] = chebyshev.cheb2poly([0] * degree + [1])
        self.slope = np.diag(np.arange(1.0, count), -1)
        """Coefficients @ slope are those of the derivative."""

    def through(self, values: np.ndarray) -> np.ndarray:
        """The polynomials with these values at the nodes."""
        # In two steps, so that the large entries of the second meet only small terms.
        return (values @ self._series) @ self._powers


def powers(x: np.ndarray, count: int) -> np.ndarray:
    """1, x, x², … (R, count, n) for x (R, n)."""
    table = np.empty((len(x), count, x.shape[1]))
    table[:, 0], table[:, 1] = 1, x
    done = 2
    while done < count:
        more = min(done - 1, count - done)
        np.multiply(table[:, 1 : more + 1], table[:, done - 1, None], out=table[:, done:][:, :more])
        done += more
    return table
