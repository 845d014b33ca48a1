"""The base class of every h."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from statsmodels.tools.numdiff import approx_hess3

from .._typing import Array

Triple = tuple[Array, Array, Array]

#: The relative step of a five-point stencil. It balances the errors of rounding and of truncation.
_STEP = 2e-3
#: The values of log |z| at which the width and the integral of an h are sought, and their distance.
_LOG_STEP = 0.02
_LOG_GRID = np.arange(-46.0, 46.0, _LOG_STEP)


class Shape(NamedTuple):
    """A shape of h that is estimated with the other parameters."""

    name: str
    start: float
    #: The estimate stays within these.
    limits: tuple[float, float]
    #: h exists strictly between these.
    domain: tuple[float, float]
    #: Whether the criterion is closer to quadratic in 1/shape.
    inverse: bool = False
    #: On the same data, w grows as this power of a large shape.
    scale_power: float = 0.0


class ShapeForm(NamedTuple):
    """The derivatives by the one shape of a power form, as polynomials in ψ = 1 − g1."""

    #: The first derivative of log h has these coefficients on 1, log h and ψ.
    score: tuple[float, float, float]
    #: The second derivative of log h has these on 1, ψ and ψ².
    bend: tuple[float, float, float]
    #: The derivative of g1 has these on ψ and ψ².
    cross: tuple[float, float]

    def sums(self, n: int, log_h: float, pull: float, square: float) -> tuple[float, float]:
        """Both derivatives of log h, summed over n rows with these sums of log h, ψ and ψ²."""
        (a, b, c), (d, e, f) = self.score, self.bend
        return a * n + b * log_h + c * pull, d * n + e * pull + f * square


class HFunction(ABC):
    """A positive function h that defines the criterion ``log h(e/√w) − ½ log w``.

    A subclass defines `log_h`. It may define `dlog_h` and `d2log_h` too, which is faster than
    the numerical derivatives used otherwise. All three map an array to an array. h must be
    positive everywhere, and fall faster than 1/|z|. It may have a kink only at 0, and it need not
    integrate to 1.
    """

    #: (r, a, b) with r 1 or 2, if g1(z) = 1 − a|z|^r / (1 + b|z|^r), where a = 1 if b = 0.
    #: The kernel computes these itself, up to `log_peak`, which is log h(0).
    power_form: tuple[float, float, float] | None = None
    log_peak: float
    #: The kernel differentiates by a shape too, if it has this form.
    shape_form: ShapeForm | None = None
    #: The shapes that are left to be estimated.
    shapes: tuple[Shape, ...] = ()

    def with_shapes(self, values: list[float]) -> "HFunction":
        """This h with these values for its `shapes`."""
        return self

    def by_shapes(
        self, values: list[float], h: "HFunction", z: Array, log_h: Array | float, g1: Array
    ) -> Triple:
        """By the shapes: the derivatives of log h, the sum of its Hessians, and those of g1.

        They are taken at these `values`, for which h, log h and g1 are given. They may be linear in
        `log_h`, so a caller that only sums them may pass its mean.
        """

        def at(point: Array) -> HFunction:
            return self.with_shapes(point.tolist())

        room = np.abs(np.transpose([shape.domain for shape in self.shapes]) - values).min(axis=0)
        steps = 1e-3 * np.abs(values).clip(0.1, room)
        second = approx_hess3(np.array(values), lambda point: at(point).log_h(z).sum(), steps)
        slopes = [
            np.subtract(at(values + move).terms(z), at(values - move).terms(z)) / (2 * move.max())
            for move in np.diag(steps / 100)
        ]
        of_log_h, of_g1, _ = np.swapaxes(slopes, 0, 1)
        return of_log_h, second, of_g1

    @abstractmethod
    def log_h(self, z: Array) -> Array:
        """Evaluate l = log h.

        Parameters
        ----------
        z : array_like
            Values of the innovation.

        Returns
        -------
        ndarray
            The logarithm of h at each z.
        """

    def dlog_h(self, z: Array) -> Array:
        """Evaluate the first derivative of log h.

        Parameters
        ----------
        z : array_like
            Values of the innovation.

        Returns
        -------
        ndarray
            The derivative at each z. At a kink it is 0.
        """
        return self._numerical(z)[1]

    def d2log_h(self, z: Array) -> Array:
        """Evaluate the second derivative of log h.

        Parameters
        ----------
        z : array_like
            Values of the innovation.

        Returns
        -------
        ndarray
            The derivative at each z. At a kink it is 0.
        """
        return self._numerical(z)[2]

    @np.errstate(all="ignore")
    def terms(self, z: Array) -> Triple:
        """log h, g1 and g2: all that the variance parameters need from h."""
        if self._has_derivative():
            log_h, first, second = self.log_h(z), self.dlog_h(z), self.d2log_h(z)
        else:
            log_h, first, second = self._numerical(z)
        away = z != 0
        return log_h, 1 + np.where(away, z * first, 0), np.where(away, z * z * second, 0) - 1

    def g1(self, z: ArrayLike) -> Array:
        """Evaluate 1 + z l'(z), which fixes the scale of ε through E g1(ε) = 0.

        Parameters
        ----------
        z : array_like
            Values of the innovation.

        Returns
        -------
        ndarray
            The value at each z.
        """
        return self.terms(np.asarray(z, float))[1]

    def g2(self, z: ArrayLike) -> Array:
        """Evaluate −1 + z² l''(z).

        Parameters
        ----------
        z : array_like
            Values of the innovation.

        Returns
        -------
        ndarray
            The value at each z.
        """
        return self.terms(np.asarray(z, float))[2]

    def __call__(self, z: ArrayLike) -> Array:
        return np.exp(self.log_h(np.asarray(z, float)))

    def __repr__(self) -> str:
        return self.name

    @property
    def name(self) -> str:
        """What reports call this h."""
        return type(self).__name__

    @property
    def condition(self) -> str:
        """The scale condition, as reports print it."""
        return "E[ε h'/h] = -1"

    @cached_property
    def width(self) -> float:
        """The |z| at which |z| h(z) peaks, and so g1 changes sign."""
        self.require_positive(np.array([-1e-12, 1e-12]))
        profile = self._profile()
        if not max(profile[0], profile[-1]) < profile.max() - 1e-3:
            raise ValueError(
                f"h = {self.name} must fall faster than 1/|z| in its tails, or no scale of the "
                "residuals maximizes the criterion."
            )
        return float(np.exp(_LOG_GRID[profile.argmax()]))

    @cached_property
    @np.errstate(all="ignore")
    def smooth(self) -> bool:
        """Whether log h is twice differentiable at 0, as a joint fit of the mean needs."""
        steps = np.array([1e-3, 1e-4])
        z = self.width * steps
        coarse, fine = (self.log_h(z) + self.log_h(-z) - 2 * self.log_h(0 * z)) / steps**2
        return bool(abs(fine - coarse) < 0.01 * (abs(coarse) + 0.1))

    @cached_property
    def is_density(self) -> bool:
        """Whether h integrates to 1."""
        return bool(abs(np.exp(self._profile()).sum() * _LOG_STEP - 1) < 1e-4)

    @cached_property
    def power_tails(self) -> tuple[tuple[float, float, float], ...]:
        """For each side on which 1 − g1 grows as a power of z: a large z, g1 there, and the power.

        Beyond that z a user's h may underflow or lose its digits, so g1 is extrapolated.
        """
        size, tails = self.width * np.geomspace(1, 1000, 350), []
        for z in (-size, size):
            with np.errstate(all="ignore"):
                log_h = self.log_h(z)
                edge = z[(log_h > log_h[0] - 300).sum() - 1]
                _, g1, g2 = self.terms(edge * np.array([0.5, 1.0]))
                nearer, power = (g1 + g2) / (g1 - 1)
            if -0.1 < power < 1.1 * nearer + 0.1:
                tails.append((edge, g1[1], round(power, 6)))
        return tuple(tails)

    @property
    def distribution(self) -> Any:
        """The scipy distribution whose density is h, if one is known."""
        return None

    @np.errstate(all="ignore")
    def check(self) -> None:
        """Refuse an h that cannot serve as a criterion."""
        z = self.width * np.array([-3.1, -1.3, -0.45, -0.06, 0.07, 0.55, 1.2, 2.9])
        self.require_positive(z)
        self._require_no_kink()
        _, *numerical = self._numerical(z)
        for method, expected in zip((self.dlog_h, self.d2log_h), numerical, strict=True):
            if not np.allclose(method(z), expected, 1e-3, 1e-4 * np.abs(expected).max() + 1e-5):
                raise ValueError(
                    f"{method.__name__} of h = {self.name} is not the derivative of log h. "
                    "Correct it, or leave it out."
                )

    @np.errstate(all="ignore")
    def require_positive(self, z: Array) -> None:
        """Raise an error that names the first z at which h is not a positive number."""
        if np.shape(log_h := self.log_h(z)) != z.shape:
            raise ValueError(f"h = {self.name} must return one value for each z in an array.")
        if len(bad := z[~np.isfinite(log_h)]):
            raise ValueError(
                f"h = {self.name} is not positive and finite at z = {bad[0]:.4g}, as it must be "
                "everywhere. If it only underflows, give its logarithm, as h=Custom(log_h)."
            )

    def _require_no_kink(self) -> None:
        """A kink away from 0 is a spike among the second differences in log |z|."""
        size = self.width * np.exp(np.arange(-6.0, 2.5, 0.002))
        for z in (-size, size):
            log_h = self.log_h(z)
            bends = np.abs(np.diff(np.where(log_h > -600, log_h, np.nan), 2))
            around = bends[:-5] + bends[5:] + 1e-8 * (1 + np.abs(log_h[3:-4]))
            if (spikes := bends[2:-3] + bends[3:-2] > 10 * around).any():
                raise ValueError(
                    f"h = {self.name} has a kink near z = {z[4 + spikes.argmax()]:.2g}, but may "
                    "have one only at 0. Shift h, or smooth it."
                )

    @np.errstate(all="ignore")
    def _profile(self) -> Array:
        """The log of |z| (h(z) + h(−z)), on the grid of log |z|. Where h is NaN it counts as 0."""
        z = np.exp(_LOG_GRID)
        return _LOG_GRID + np.logaddexp(*np.fmax([self.log_h(z), self.log_h(-z)], -np.inf))

    def _has_derivative(self) -> bool:
        """Whether the user has given one of the derivatives."""
        cls = type(self)
        return cls.dlog_h is not HFunction.dlog_h or cls.d2log_h is not HFunction.d2log_h

    @np.errstate(all="ignore")
    def _numerical(self, z: Array) -> Triple:
        """log h and its first two derivatives, from a five-point stencil. At a kink they are 0."""
        # With a kink, the step is a share of z, so that the stencil never reaches across 0.
        step = _STEP * (np.maximum(np.abs(z), self.width) if self.smooth else np.abs(z))
        log_h = self.log_h(z)
        far_left, left, right, far_right = (
            self.log_h(z + i * step) - log_h for i in (-2, -1, 1, 2)
        )
        step = np.where(step > 0, step, 1.0)
        first = (8 * (right - left) - (far_right - far_left)) / (12 * step)
        second = (16 * (right + left) - (far_right + far_left)) / (12 * step**2)
        return log_h, first, second
