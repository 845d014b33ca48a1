"""Hansen's skewed t."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from .._typing import Array
from .base import Shape, Triple
from .families import Family, OwnDistribution


class SkewT(Family):
    """Hansen's skewed t density, with mean 0 and variance 1, as in arch.

    Fernández and Steel's is the same density, with ``skew = (ξ² − 1) / (ξ² + 1)``.

    Parameters
    ----------
    df : float, optional
        The degrees of freedom, above 2. Without it they are estimated, between 2.05 and 500.
    skew : float, optional
        Between −1 and 1, and negative for a longer left tail. Without it, it is estimated,
        between −0.995 and 0.995. So ``SkewT(df=6)`` fixes one shape and estimates the other.

    References
    ----------
    Hansen, B. E. (1994). Autoregressive conditional density estimation. International Economic
    Review 35, 705-730.
    """

    all_shapes = (
        Shape("df", 7.0, (2.05, 500.0), (2.0, math.inf), inverse=True),
        Shape("skew", 0.0, (-0.995, 0.995), (-1.0, 1.0)),
    )

    def __init__(self, df: float | None = None, skew: float | None = None) -> None:
        super().__init__(df, skew)
        if df is not None and skew == 0:
            self.power_form = (2.0, (df + 1) / (df - 2), 1 / (df - 2))
            self.log_peak = self._constants[0]

    @cached_property
    def width(self) -> float:  # type: ignore[override]
        return math.sqrt(1 - 2 / self.df)

    @cached_property
    def _constants(self) -> list[float]:
        return _constants(self.df, self.skew).tolist()

    def _sides(self, z: Array) -> Triple:
        """Whether z is below the mode, the slope on its side, and v = slope × (z − mode).

        log h is its value at the mode, less (df + 1)/2 times log(1 + v²).
        """
        _, centre, left, right = self._constants
        moved = z - centre
        is_left = moved < 0
        slope = is_left * (left - right) + right
        return is_left, slope, slope * moved

    def terms(self, z: Array) -> Triple:
        _, slope, v = self._sides(z)
        square, power = v * v, self.df + 1
        damping = 1 / (1 + square)
        slope *= z * damping
        log_h = self._constants[0] - power / 2 * np.log1p(square)
        return log_h, 1 - power * v * slope, power * (square - 1) * slope * slope - 1

    def dlog_h(self, z: Array) -> Array:
        _, slope, v = self._sides(z)
        return -(self.df + 1) * slope * v / (1 + v * v)

    def d2log_h(self, z: Array) -> Array:
        _, slope, v = self._sides(z)
        return (self.df + 1) * (v * v - 1) * (slope / (1 + v * v)) ** 2

    def by_shapes(
        self, values: list[float], h: Any, z: Array, log_h: Array | float, g1: Array
    ) -> Triple:
        is_left, slope, v = h._sides(z)  # noqa: SLF001
        gradients, (dd_top, dd_centre, dd_left, dd_right) = _derivatives(h.df, h.skew)
        d_top, d_centre, d_left, d_right = gradients
        # With u = log(slope), v is exp(u) (z − centre). f is log(1 + v²), and k is (df + 1)/2.
        k, damping = (h.df + 1) / 2, 1 / (1 + v * v)
        f1 = 2 * v * damping
        f2 = 2 * damping - f1 * f1
        du = np.outer(d_left - d_right, is_left) + d_right[:, None]
        dv = du * v - np.outer(d_centre, slope)
        first = d_top[:, None] - (k * f1) * dv
        first[0] += 0.5 * np.log(damping)
        by_v, by_slope = f1 * v, f1 * slope
        on_left, mixed = by_v @ is_left, np.outer(du @ by_slope, d_centre)
        curve = (dv * f2) @ dv.T + (du * by_v) @ du.T - mixed - mixed.T - by_slope.sum() * dd_centre
        curve += on_left * dd_left + (by_v.sum() - on_left) * dd_right
        by_df = np.outer([0.5, 0.0], dv @ f1)
        second = len(z) * dd_top - k * curve - by_df - by_df.T
        cross = (dv * f2 + du * f1) * (-k * slope * z)
        cross[0] -= 0.5 * by_slope * z
        free = slice(None) if len(values) == 2 else [self.all_shapes.index(self.shapes[0])]
        return first[free], second[free][:, free], cross[free]

    @property
    def distribution(self) -> Any:
        return OwnDistribution(self, name="skewt")()

    def quantile(self, u: Array) -> Array:
        _, centre, left, right = self._constants
        is_left = u < (1 - self.skew) / 2
        share = np.where(is_left, u / (1 - self.skew), (u + self.skew) / (1 + self.skew))
        slope = np.where(is_left, left, right)
        return centre + special.stdtrit(self.df, share) / (math.sqrt(self.df) * slope)


def _constants(df: Any, skew: Any) -> Array:
    """log h at the mode, the mode, and the slopes on each side. The shapes may be complex."""
    log_c = special.loggamma((df + 1) / 2) - special.loggamma(df / 2) - np.log(np.pi * (df - 2)) / 2
    a = 4 * skew * np.exp(log_c) * (df - 2) / (df - 1)
    b = np.sqrt(1 + 3 * skew**2 - a * a)
    slope = b / np.sqrt(df - 2)
    return np.array([log_c + np.log(b), -a / b, slope / (1 - skew), slope / (1 + skew)])


def _derivatives(df: float, skew: float) -> tuple[Array, Array]:
    """The gradients and Hessians of those constants, with the slopes in logarithms.

    A complex step gives a gradient to rounding, and its differences give the Hessian.
    """
    steps, tiny = 1e-4 * np.array([df - 2, 1 - abs(skew)]), 1e-30
    points = np.array([df, skew]) + np.vstack([np.zeros(2), np.diag(steps), -np.diag(steps)])
    values = _constants(*(points[:, None] + 1j * tiny * np.eye(2)).transpose(2, 0, 1))
    values[2:] = np.log(values[2:])
    gradients = values.imag / tiny
    hessians = (gradients[:, 1:3] - gradients[:, 3:]) / (2 * steps[:, None])
    return gradients[:, 0], (hessians + hessians.transpose(0, 2, 1)) / 2
