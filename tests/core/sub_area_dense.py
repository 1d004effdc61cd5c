"""The sub-area model as a general linear mixed model, with n × n matrices and no shortcuts."""

import numpy as np
from scipy import optimize

from sae_core.prediction import Sample
from sae_core.settings import Settings


def methods(method="reml", **model):
    model = {"type": "sub-area", "parent": "county", "formula": "x", "method": method, **model}
    return Settings.model_validate({"model": model})


def sample_of(y, variance, X, parent):
    return Sample(
        codes=np.array([f"s{i}" for i in range(len(X))], dtype=object),
        y=np.asarray(y, dtype=float),
        variance=np.asarray(variance, dtype=float),
        X=np.asarray(X, dtype=float),
        terms=tuple(f"x{i}" for i in range(np.shape(X)[1])),
        parent=np.array([f"p{code}" for code in parent], dtype=object),
    )


def unbalanced(seed, m=14, theta=(2.0, 1.0), spread=0.8):
    """Shuffled rows, with sub-areas and a whole parent that have no sample."""
    rng = np.random.default_rng(seed)
    parent = np.repeat(np.arange(m), np.r_[3, 4, 4, 3, rng.integers(1, 7, m - 4)])
    n, p = len(parent), rng.integers(1, 5)
    X = np.column_stack([np.ones(n), rng.normal(size=m)[parent], rng.normal(3, 1, (n, 2))])[:, :p]
    variance = rng.lognormal(0, spread, n)
    y = X.sum(axis=1) + rng.normal(0, theta[0] ** 0.5, m)[parent]
    y += rng.normal(0, np.sqrt(theta[1] + variance))
    missing = (parent == 0) | ((rng.random(n) < 0.15) & (parent > 3)) | (np.arange(n) == 3)
    y[missing] = variance[missing] = np.nan
    order = rng.permutation(n)
    return sample_of(y[order], variance[order], X[order], parent[order])


def matrix(covariance):
    return np.array([covariance.dot(row) for row in np.eye(len(covariance.diagonal))])


class Dense:
    def __init__(self, sample, theta):
        self.sample, self.theta = sample, np.asarray(theta, dtype=float)
        s = self.seen = sample.sampled
        self.G_by = [1.0 * (sample.parent[:, None] == sample.parent), np.eye(len(s))]
        self.V_by = [G[s][:, s] for G in self.G_by]
        self.G = theta[0] * self.G_by[0] + theta[1] * self.G_by[1]
        self.X, self.y = sample.X[s], sample.y[s]
        self.V = self.G[s][:, s] + np.diag(sample.variance[s])
        self.Vi = np.linalg.inv(self.V)
        self.Phi = np.linalg.inv(self.X.T @ self.Vi @ self.X)
        self.beta = self.Phi @ self.X.T @ self.Vi @ self.y
        self.r = self.y - self.X @ self.beta
        self.squares = self.r @ self.Vi @ self.r
        self.L = self.G[:, s] @ self.Vi
        self.blup = sample.X @ self.beta + self.L @ self.r
        self.g1 = self.G - self.L @ self.G[s]
        d = sample.X - self.L @ self.X
        self.g2 = d @ self.Phi @ d.T

    def log_likelihood(self, restricted):
        full = -(np.linalg.slogdet(2 * np.pi * self.V)[1] + self.squares) / 2
        return full + restricted * np.linalg.slogdet(self.Phi)[1] / 2

    def score(self, restricted):
        P = self.Vi - restricted * self.Vi @ self.X @ self.Phi @ self.X.T @ self.Vi
        q = self.Vi @ self.r
        return np.array([q @ V @ q - np.trace(P @ V) for V in self.V_by]) / 2

    def information(self):
        parts = [self.Vi @ V for V in self.V_by]
        return np.array([[np.trace(a @ b) for a in parts] for b in parts]) / 2

    def averaging(self):
        rows = np.unique(self.V_by[0], axis=0)
        return rows / rows.sum(axis=1, keepdims=True)

    def moment_equations(self):
        """(2.14) and (2.16), each less its expectation."""
        A = self.averaging()
        scale = np.sqrt(np.diag(A @ self.V @ A.T))
        X, y = A @ self.X / scale[:, None], A @ self.y / scale
        left = y - X @ np.linalg.lstsq(X, y)[0]
        df = [len(self.y) - self.X.shape[1], len(y) - np.linalg.matrix_rank(X)]
        return np.array([self.squares, left @ left]) - df

    def moments(self, method):
        """The covariance and bias of the estimated components."""
        if method != "fay-herriot":
            covariance = np.linalg.inv(self.information())
            F = self.Vi @ self.X
            lost = [np.trace(self.Phi @ F.T @ V @ F) for V in self.V_by]
            return covariance, -covariance @ lost / 2 * (method == "ml")
        # Two equations r'K r = constant, expanded to second order. Both K solve K V K = K.
        A = self.averaging()
        forms = [self.Vi, A.T @ np.linalg.inv(A @ self.V @ A.T) @ A]
        H = np.array([[np.trace(K @ V) for V in self.V_by] for K in forms])
        noise = np.array([[2 * np.trace(K @ self.V @ J @ self.V) for J in forms] for K in forms])
        Hi = np.linalg.inv(H)
        covariance = Hi @ noise @ Hi.T
        drift = [
            sum(
                covariance[a, b] * np.trace(K @ self.V_by[a] @ K @ self.V_by[b])
                - 2 * Hi[a, b] * np.trace(K @ self.V_by[a] @ K @ self.V @ forms[b] @ self.V)
                for a in range(2)
                for b in range(2)
            )
            for K in forms
        ]
        return covariance, Hi @ drift

    def excess(self, covariance, bias, step=1e-5):
        """2 g3 − b'∇g1 as a matrix, by numerical derivatives."""
        dL, dg1 = [], []
        for move in step * np.eye(2):
            up, down = Dense(self.sample, self.theta + move), Dense(self.sample, self.theta - move)
            dL.append((up.L - down.L) / (2 * step))
            dg1.append((up.g1 - down.g1) / (2 * step))
        g3 = sum(covariance[a, b] * dL[a] @ self.V @ dL[b].T for a in range(2) for b in range(2))
        return 2 * g3 - bias[0] * dg1[0] - bias[1] * dg1[1]


def highest(sample, restricted, starts=((0.1, 0.1), (5, 5))):
    """The greatest log-likelihood that a generic optimiser finds."""

    def depth(theta):
        dense = Dense(sample, theta)
        return -dense.log_likelihood(restricted), -dense.score(restricted)

    bounds = [(0, None)] * 2
    return -min(optimize.minimize(depth, s, jac=True, bounds=bounds).fun for s in starts)
