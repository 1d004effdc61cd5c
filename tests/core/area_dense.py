"""The area-level model from its textbook formulas, with m × m matrices and a search per area."""

import numpy as np
from scipy.optimize import brentq

from sae_core.prediction import Sample
from sae_core.settings import Model, Mse, Settings

FREQUENTIST = ("reml", "ml", "fay-herriot", "prasad-rao", "hirose-lahiri", "wang")
METHODS = (*FREQUENTIST, "bayes")


def settings_for(method="reml", mse=None, **model):
    return Settings(model=Model(formula="1", method=method, **model), mse=Mse(**(mse or {})))


def sample_of(y, D, X, **rest):
    terms = tuple(f"x{j}" for j in range(X.shape[1]))
    return Sample(np.arange(len(X)).astype(str), y, D, X, terms, **rest)


def draw(seed, m=25, p=3, A=1.0, spread=1.0, empty=0, scaled=False):
    """A sample whose log variances have the standard deviation `spread`."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.ones(m), rng.normal(size=(m, p - 1))])
    D, z = np.exp(spread * rng.normal(size=m)), rng.uniform(0.5, 2, m) if scaled else np.ones(m)
    y = X.sum(axis=1) + rng.normal(size=m) * np.sqrt(A * z**2 + D)
    y[:empty] = D[:empty] = np.nan
    return sample_of(y, D, X, effect_scale=z if scaled else None)


def take(sample, rows):
    arrays = {k: v[rows] for k, v in vars(sample).items() if isinstance(v, np.ndarray)}
    return Sample(**{**vars(sample), **arrays})


class Dense:
    def __init__(self, sample):
        self.sample, seen = sample, sample.sampled
        z = sample.effect_scale
        self.all_z2 = np.ones(len(seen)) if z is None else z**2
        self.y, self.D, self.X = sample.y[seen], sample.variance[seen], sample.X[seen]
        self.z2, self.d = self.all_z2[seen], self.D / self.all_z2[seen]
        self.m, self.p = self.X.shape

    def gls(self, A):
        """V⁻¹, Q, β and P."""
        W = np.diag(1 / (A * self.z2 + self.D))
        Q = np.linalg.inv(self.X.T @ W @ self.X)
        return W, Q, Q @ self.X.T @ W @ self.y, W - W @ self.X @ Q @ self.X.T @ W

    def likelihood(self, A, restricted=True):
        W, Q, _, P = self.gls(A)
        full = (np.log(np.diag(W) / (2 * np.pi)).sum() - self.y @ P @ self.y) / 2
        return full + restricted * np.linalg.slogdet(Q)[1] / 2

    def score(self, A, restricted=True):
        W, _, _, P = self.gls(A)
        return (self.z2 @ (P @ self.y) ** 2 - self.z2 @ np.diag(P if restricted else W)) / 2

    def grid(self):
        high = 100 * (self.d.max() + (self.y**2 / self.z2).sum())
        return np.geomspace(self.d.min() / (100 * self.m**2), high, 250)

    def peaks(self, score, scores=None):
        grid = self.grid()
        signs = np.array([score(A) for A in grid] if scores is None else scores) > 0
        falls = np.flatnonzero(signs[:-1] & ~signs[1:])
        return [brentq(score, grid[j], grid[j + 1], xtol=1e-300, rtol=1e-14) for j in falls]

    def area_variance(self, method):
        if method in ("reml", "ml"):
            peaks = self.peaks(lambda A: self.score(A, method == "reml"))
            return max([0.0, *peaks], key=lambda A: self.likelihood(A, method == "reml"))
        if method == "fay-herriot":
            return max(
                [0.0, *self.peaks(lambda A: self.y @ self.gls(A)[3] @ self.y - self.m + self.p)]
            )
        X, y = self.X / np.sqrt(self.z2)[:, None], self.y / np.sqrt(self.z2)
        residual_maker = np.eye(self.m) - X @ np.linalg.pinv(X)
        return max(
            0.0, (y @ residual_maker @ y - self.d @ np.diag(residual_maker)) / (self.m - self.p)
        )

    def adjusted_variances(self):
        """Hirose and Lahiri's Â_i for every area, by a search of its own."""

        def shared_score(A):
            T = (A / (A + self.d)).sum()
            slope = (self.d / (A + self.d) ** 2).sum()
            return self.score(A) + slope / ((1 + T**2) * np.arctan(T) * self.m)

        grid = self.grid()
        scores = np.array([shared_score(A) for A in grid])

        def search(d):
            def height(A):
                own = np.log(A + d) if d < np.inf else 0
                return (
                    self.likelihood(A) + own + np.log(np.arctan((A / (A + self.d)).sum())) / self.m
                )

            peaks = self.peaks(lambda A: shared_score(A) + 1 / (A + d), scores + 1 / (grid + d))
            return max(peaks, key=height)

        return np.array(
            [search(d) for d in np.nan_to_num(self.sample.variance / self.all_z2, nan=np.inf)]
        )

    def blup(self, A):
        """Estimates, their error covariance, and 1 − γ, at a known A."""
        sample, (_, Q, beta, _) = self.sample, self.gls(A)
        G = A * self.all_z2
        B = np.nan_to_num(sample.variance / (G + sample.variance), nan=1.0)
        estimate = sample.X @ beta + (1 - B) * np.nan_to_num(sample.y - sample.X @ beta)
        return estimate, np.diag(G * B) + np.outer(B, B) * (sample.X @ Q @ sample.X.T), B

    def g3(self, A, variance):
        D, z2 = self.sample.variance, self.all_z2
        return np.nan_to_num(z2**2 * D**2 / (A * z2 + D) ** 3 * variance)

    def eblup(self, method):
        """Estimates and second-order MSEs."""
        if method == "hirose-lahiri":
            rows = []
            for i, A in enumerate(self.adjusted_variances()):
                estimate, M, _ = self.blup(A)
                rows.append((estimate[i], M[i, i] + self.g3(A, 2 / ((A + self.d) ** -2).sum())[i]))
            return tuple(np.array(rows).T)
        A, m = self.area_variance(method), self.m
        W, Q, _, _ = self.gls(A)
        s1, s2 = (1 / (A + self.d)).sum(), (1 / (A + self.d) ** 2).sum()
        variance, bias = {
            "reml": (2 / s2, 0),
            "ml": (2 / s2, -np.trace(Q @ self.X.T @ W @ np.diag(self.z2) @ W @ self.X) / s2),
            "fay-herriot": (2 * m / s1**2, 2 * (m * s2 - s1**2) / s1**3),
            "prasad-rao": (2 * ((A + self.d) ** 2).sum() / m**2, 0),
        }[method]
        estimate, M, B = self.blup(A)
        g1, g3 = A * self.all_z2 * B, self.g3(A, variance)
        return estimate, np.diag(M) - g1 + g3 + np.maximum(g1 + g3 - bias * self.all_z2 * B**2, 0)
