"""Hansen's skewed t."""

import math
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy import special, stats

from .._typing import Array
from ..alerts import brief
from .base import HFunction, Shape, ShapeTerms
from .families import BuiltIn, Triple

_SHAPES = (
    Shape("df", 7.0, (2.05, 500.0), (2.0, math.inf), inverse=True),
    Shape("skew", 0.0, (-0.995, 0.995), (-1.0, 1.0)),
)


class SkewT(BuiltIn):
    """Hansen's skewed t density, with mean 0 and variance 1, as in arch.

    Fernández and Steel's is the same density, with ``skew = (ξ² − 1) / (ξ² + 1)``.

    Parameters
    ----------
    df : float, optional
        The degrees of freedom, above 2. Without it they are estimated, between 2.05 and 500.
    skew : float, optional
        Between −1 and 1, and negative for a longer left tail. Without it, it is estimated.

    References
    ----------
    Hansen, B. E. (1994). Autoregressive conditional density estimation. International Economic
    Review 35, 705-730.
    """

    def __init__(self, df: float | None = None, skew: float | None = None) -> None:
        self._given: dict[str, float | None] = {}
        for shape, value in zip(_SHAPES, (df, skew), strict=True):
            low, high = shape.domain
            if value is not None and not (
                isinstance(value, float | Real) and low < float(value) < high
            ):
                raise ValueError(
                    f"{shape.name} of SkewT must be a number between {low:g} and {high:g}, not "
                    f"{brief(value)}. Leave it out to have it estimated."
                )
            self._given[shape.name] = None if value is None else float(value)
        self.shapes = tuple(shape for shape in _SHAPES if self._given[shape.name] is None)
        if df is not None and skew == 0:
            self.power_form = (2.0, (df + 1) / (df - 2), 1 / (df - 2))
            self.log_peak = self._constants[0]

    def arguments(self) -> dict[str, Any]:
        return dict(self._given)

    def with_shapes(self, values: list[float]) -> HFunction:
        return SkewT(
            **{**self._given, **{s.name: v for s, v in zip(self.shapes, values, strict=True)}}
        )

    def _value(self, name: str) -> float:
        if (value := self._given[name]) is None:
            raise ValueError(
                f"{self.name} has no {name} until it is estimated. Give both shapes here, such as "
                "SkewT(6, -0.1)."
            )
        return value

    @property
    def df(self) -> float:
        return self._value("df")

    @property
    def skew(self) -> float:
        return self._value("skew")

    @property
    def name(self) -> str:
        given = [(name, value) for name, value in self._given.items() if value is not None]
        return f"SkewT({', '.join(f'{n}=' * bool(self.shapes) + f'{v:.4g}' for n, v in given)})"

    @cached_property
    def width(self) -> float:  # type: ignore[override]
        return math.sqrt(1 - 2 / self.df)

    @cached_property
    def _constants(self) -> list[float]:
        return _constants(self.df, self.skew).tolist()

    def _sides(self, z: Array) -> tuple[Array, Array, Array]:
        """Whether z is below the mode, the slope there, and v: log h is C − k log(1 + v²)."""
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
    ) -> ShapeTerms:
        is_left, slope, v = h._sides(z)  # noqa: SLF001
        (d_top, d_centre, d_left, d_right), (dd_top, dd_centre, dd_left, dd_right) = _derivatives(
            h.df, h.skew
        )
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
        free = [_SHAPES.index(shape) for shape in self.shapes]
        if len(free) == len(_SHAPES):
            return first, second, cross
        return first[free], second[np.ix_(free, free)], cross[free]

    @property
    def distribution(self) -> Any:
        return _SkewTDistribution(name="skewt")(self.df, self.skew)


def _constants(df: Any, skew: Any) -> Array:
    """log h at the mode, the mode, and the slopes on each side. The shapes may be complex."""
    log_c = (
        special.loggamma((df + 1) / 2) - special.loggamma(df / 2) - 0.5 * np.log(np.pi * (df - 2))
    )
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


class _SkewTDistribution(stats.rv_continuous):
    def _argcheck(self, df: Array, skew: Array) -> Array:
        return (df > 2) & (np.abs(skew) < 1)

    def _logpdf(self, x: Array, df: Array, skew: Array) -> Array:
        top, centre, left, right = _constants(df, skew)
        return top - (df + 1) / 2 * np.log1p(
            (np.where(x < centre, left, right) * (x - centre)) ** 2
        )

    def _pdf(self, x: Array, df: Array, skew: Array) -> Array:
        return np.exp(self._logpdf(x, df, skew))

    def _ppf(self, u: Array, df: Array, skew: Array) -> Array:
        _, centre, left, right = _constants(df, skew)
        is_left = u < (1 - skew) / 2
        share = np.where(is_left, u / (1 - skew), (u + skew) / (1 + skew))
        return centre + special.stdtrit(df, share) / (np.sqrt(df) * np.where(is_left, left, right))
