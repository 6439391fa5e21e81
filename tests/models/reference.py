"""The corrected equations of the paper in plain numpy, with no guards, to test the kernels against."""

import numpy as np
from scipy import stats


class Reference:
    def __init__(self, series, order, delta, beta, prior_variance, prior_scale, prior_mean=0.0, features=0):
        q = 1 + order * series + features
        self.p, self.d, self.beta = series, order, beta
        self.root_delta = np.sqrt(np.broadcast_to(delta, q))
        self.m = np.zeros((q, series)) + prior_mean
        self.P = prior_variance * np.eye(q)
        self.S = prior_scale * np.eye(series)
        self.lags = []
        if beta < 1:
            n = 1 / (1 - beta)
            self.nu, self.k = beta * n, (n + series - 1) / (n + series - 2)
        else:
            self.nu, self.k = 3, 1

    @property
    def ready(self):
        return len(self.lags) >= self.d

    @property
    def R(self):
        return self.P / np.outer(self.root_delta, self.root_delta)

    def regressors(self, x=()):
        return np.concatenate([[1.0], *self.lags[: self.d], x])

    def predict(self, x=()):
        """The location and the paper's A: the scale is A / nu and the covariance A / (nu - 2)."""
        F = self.regressors(x)
        return self.m.T @ F, (1 + F @ self.R @ F) * self.S / self.k

    def logpdf(self, y, x=()):
        seen = ~np.isnan(y)
        f, A = self.predict(x)
        return stats.multivariate_t(f[seen], A[np.ix_(seen, seen)] / self.nu, df=self.nu).logpdf(y[seen])

    def learn(self, y, x=()):
        y = self.update(y, x) if self.ready else y
        self.lags = [y, *self.lags][: self.d]

    def update(self, y, x):
        F, R, S = self.regressors(x), self.R, self.S / self.k
        f = self.m.T @ F
        e, gap = y - f, np.isnan(y)
        if gap.all():
            return f
        if gap.any():
            slope = S[np.ix_(gap, ~gap)] @ np.linalg.inv(S[np.ix_(~gap, ~gap)])
            e[gap] = slope @ e[~gap]
            share = self.k - 1 if self.beta < 1 else 1 / (self.nu - 2)
            S[np.ix_(gap, gap)] += share * (S[np.ix_(gap, gap)] - slope @ S[np.ix_(~gap, gap)])
        Q = 1 + F @ R @ F
        K = R @ F / Q
        self.m = self.m + np.outer(K, e)
        self.P = R - Q * np.outer(K, K)
        self.S = S + np.outer(e, e) / Q
        self.nu += self.beta == 1
        return f + e
