"""The DCC model as plain loops, which share no code with the package."""

import numpy as np
import pandas as pd

GARCH = 0.05, 0.08, 0.87


def scaled(q):
    sd = np.sqrt(np.einsum("...ii->...i", q))
    return q / sd[..., None] / sd[..., None, :]


def correlations(z, a, b, g=0.0, nobs=None):
    """The matrix of each row of z, and then the next one. The first `nobs` rows give Q̄ and N̄."""
    n = np.minimum(z, 0)
    q_bar, n_bar = np.cov(z[:nobs].T, bias=True), n[:nobs].T @ n[:nobs] / len(n[:nobs])
    path = [q_bar]
    for k in range(len(z)):
        news = a * np.outer(z[k], z[k]) + g * np.outer(n[k], n[k])
        path.append((1 - a - b) * q_bar - g * n_bar + news + b * path[-1])
    return scaled(np.array(path))


def one_factor(count, rng):
    loadings = rng.uniform(0.4, 0.8, count)
    return np.outer(loadings, loadings) + np.diag(1 - loadings**2)


class Truth:
    """GARCH(1,1) series with DCC, as a state that `step` moves. The t has a variance of 1."""

    def __init__(self, level, a, b, df=None):
        self.level, self.a, self.b, self.df = level, a, b, df
        self.q, self.w = level, np.ones(len(level))

    def step(self, rng, paths=()):
        u = rng.standard_normal((*paths, len(self.level), 1))
        if self.df:
            u *= np.sqrt((self.df - 2) / rng.chisquare(self.df, (*paths, 1, 1)))
        z = np.linalg.cholesky(scaled(self.q)) @ u
        y = np.sqrt(self.w) * z[..., 0]
        self.q = (1 - self.a - self.b) * self.level + self.a * z * z.mT + self.b * self.q
        self.w = GARCH[0] + GARCH[1] * y**2 + GARCH[2] * self.w
        return y

    def sample(self, rows, rng):
        values = np.array([self.step(rng) for _ in range(200 + rows)])[200:]
        dates = pd.bdate_range("2001-01-01", periods=rows, name="date")
        return pd.DataFrame(values, dates, [f"s{i}" for i in range(len(self.level))])
