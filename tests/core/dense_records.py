"""Datta's (1990) formulas with whole matrices, on a population whose every element is listed."""

import numpy as np
import pandas as pd


class DenseModel:
    """`terms` holds (group columns, slope column or None); `elements.y` is NaN if unsampled."""

    def __init__(self, elements, X, terms, psi=None):
        self.s = s = elements["y"].notna().to_numpy()
        self.y, self.X = elements["y"].to_numpy()[s], np.asarray(X, dtype=float)
        self.parts = [np.diag(np.ones(len(s)) if psi is None else psi)]
        for columns, slope in terms:
            group = elements.groupby(columns).ngroup().to_numpy()
            z = elements[slope].to_numpy() if slope else np.ones(len(s))
            self.parts.append(np.outer(z, z) * (group[:, None] == group))
        self.members = pd.get_dummies(elements["area"]).to_numpy(float).T
        self.means = self.members / self.members.sum(axis=1, keepdims=True)
        self.n, self.p = self.X[s].shape
        self.sampled_parts = [part[np.ix_(s, s)] for part in self.parts]

    def projection(self, variances):
        """V⁻¹, P, and X'V⁻¹X of the sample."""
        inverse = np.linalg.inv(np.tensordot(variances, self.sampled_parts, 1))
        weighted = inverse @ self.X[self.s]
        gram = self.X[self.s].T @ weighted
        return inverse, inverse - weighted @ np.linalg.solve(gram, weighted.T), gram

    def score(self, variances, restricted):
        inverse, P, _ = self.projection(variances)
        r = P @ self.y
        traced = P if restricted else inverse
        return np.array([r @ part @ r - np.sum(traced * part) for part in self.sampled_parts]) / 2

    def log_likelihood(self, variances):
        inverse, P, _ = self.projection(variances)
        return (np.linalg.slogdet(inverse / (2 * np.pi))[1] - self.y @ P @ self.y) / 2

    def predictor(self, variances, known_beta=False):
        """M and G of (2.3.5) and (2.3.6), for all elements."""
        V = np.tensordot(variances, self.parts, 1)
        inverse, _, gram = self.projection(variances)
        M = V[:, self.s] @ inverse
        G = V - M @ V[self.s]
        if known_beta:
            return M, G
        left = self.X - M @ self.X[self.s]
        solved = np.linalg.solve(gram, left.T).T
        return M + solved @ self.X[self.s].T @ inverse, G + solved @ left.T

    def second_order_mse(self, variances, method, known_beta, covariance=None):
        """g1 + g2 + 2 g3 − bias, with g3 from the derivatives of the predictor's weights."""
        inverse, P, gram = self.projection(variances)
        parts, A = self.sampled_parts, self.means
        traced = P if method == "reml" and not known_beta else inverse
        if covariance is None:
            information = [[np.sum(traced @ a * (traced @ b).T) / 2 for a in parts] for b in parts]
            covariance = np.linalg.inv(information)
        weights, errors = [], []
        for step in 1e-5 * variances[0] * np.eye(len(parts)):
            up, down = (self.predictor(variances + h, known_beta) for h in (step, -step))
            weights.append(A @ (up[0] - down[0]) / (2 * step.sum()))
            errors.append(np.diag(A @ (up[1] - down[1]) @ A.T) / (2 * step.sum()))
        g3 = np.einsum("kl,kia,lia->i", covariance, weights @ np.linalg.inv(inverse), weights)
        mse = np.diag(A @ self.predictor(variances)[1] @ A.T) + 2 * g3
        if method != "ml":
            return mse
        weighted = inverse @ self.X[self.s]
        shift = [-np.trace(np.linalg.solve(gram, weighted.T @ a @ weighted)) / 2 for a in parts]
        return mse - covariance @ shift @ errors

    def posterior(self, axes, a=None, g=None):
        """On an even grid of log ratios: weights, ratios, E(σ² | ratios), and the t's df."""
        t = len(axes)
        ratios = np.exp(np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, t))
        df = self.n - self.p + (0 if g is None else np.sum(g))
        logs, scales = [], []
        for ratio in ratios:
            inverse, P, gram = self.projection(np.append(1, ratio))
            square = self.y @ P @ self.y
            if a is None:
                typical = [
                    np.mean(np.diag(z) / np.diag(self.sampled_parts[0]))
                    for z in self.sampled_parts[1:]
                ]
                share = ratio * typical / (1 + ratio * typical)
                prior = np.log(share * (1 - share)).sum()
            else:
                square += a[0] + np.sum(a[1:] / ratio)
                prior = 0 if g is None else -np.log(ratio) @ g[1:] / 2
            determinants = np.linalg.slogdet(inverse)[1] - np.linalg.slogdet(gram)[1]
            logs.append(prior + (determinants - df * np.log(square)) / 2)
            scales.append(square / (df - 2))
        weights = np.exp(np.array(logs) - max(logs))
        keep = weights > 1e-11
        return weights[keep] / weights[keep].sum(), ratios[keep], np.array(scales)[keep], df

    def conditionals(self, ratios, scales):
        """The mean and covariance of all elements at each point of the grid."""
        for ratio, scale in zip(ratios, scales, strict=True):
            M, G = self.predictor(np.append(1, ratio))
            yield M @ self.y, scale * G
