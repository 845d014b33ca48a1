"""The terms of the mean that depend on the recursion: past errors, and the volatility."""

from typing import Any, NamedTuple

import numpy as np

from .._typing import Array

#: Each kind of in-mean term, and the power of w that it is. 0 stands for the logarithm.
IN_MEAN = {"volatility": 0.5, "variance": 1.0, "log": 0.0}
_MOST_MA = 1 - 1e-4  # An MA(1) coefficient may be this large, and is then still invertible.


class Feedback(NamedTuple):
    """MA terms and an in-mean term. Their coefficients follow the regressors', in that order."""

    #: The lags of the MA terms.
    ma: tuple[int, ...] = ()
    in_mean: str | None = None

    @property
    def size(self) -> int:
        return len(self.ma) + bool(self.in_mean)

    @property
    def names(self) -> list[str]:
        return [f"ma[{lag}]" for lag in self.ma] + (["in_mean"] if self.in_mean else [])

    def premium(self, w: Any) -> Any:
        """What the in-mean coefficient multiplies."""
        power = IN_MEAN[str(self.in_mean)]
        return w**power if power else np.log(w)

    def polynomial(self, coef: Array) -> Array:
        """1 and the MA coefficient of each lag."""
        return lag_polynomial(self.ma, coef[: len(self.ma)])

    def constraints(self) -> tuple[Array, Array]:
        """C and b of C coef ≥ b. For one lag, or a lag and its double, that is invertibility."""
        if not self.ma:
            return np.empty((0, self.size)), np.empty(0)
        lags = np.array(self.ma) // np.gcd.reduce(self.ma)
        normals = np.zeros((3, self.size))
        # The polynomial is positive at 1 and at −1, and the product of its roots is above 1.
        normals[:, : len(lags)] = np.ones(len(lags)), (-1.0) ** lags, -1.0 * (lags == lags[-1])
        normals = np.unique(normals, axis=0)
        return normals, np.full(len(normals), -_MOST_MA)

    def is_invertible(self, coef: Array) -> bool:
        if sum(map(abs, coef[: len(self.ma)].tolist())) < 1:
            return True
        polynomial = self.polynomial(coef)
        while len(polynomial) > 1:  # The Schur-Cohn test.
            if not abs(last := polynomial[-1]) < 1:
                return False
            polynomial = (polynomial - last * polynomial[::-1])[:-1] / (1 - last * last)
        return True


def lag_polynomial(lags: tuple[int, ...], coef: Array) -> Array:
    polynomial = np.eye(1, max(lags, default=0) + 1)[0]
    polynomial[list(lags)] = coef
    return polynomial


NO_FEEDBACK = Feedback()
