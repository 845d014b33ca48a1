"""The criterion of a model on a sample, and its derivatives, in NumPy.

h enters through its *terms*, which are a row's derivatives by log w and by its conditional mean.
The kernel computes them itself for an h that has a `power_form`.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from ..._typing import Array
from .stage import Stage

#: The rows of the terms. OWN is the weight of the model's own density. The last two, which are
#: first derivatives, are followed by their derivatives by each shape of h.
BY_W_W, BY_W_MEAN, BY_MEAN_MEAN, OWN, BY_W, BY_MEAN, BY_SHAPE = range(7)

Form = tuple[float, float, float]
Limits = tuple[float, float]


class Filter(ABC):
    """The rows of `path` get e, w, z = e/√w, 1/√w, and any log density of the model's own.

    `given` gets the parameters, of which the first `moving` move the mean. The first `skip` rows
    are left out of the criterion.
    """

    def __init__(self, path: Array, given: Array, skip: int, params: int, moving: int) -> None:
        self._path, self._given, self._used = path, given, slice(skip, None)
        self._params, self._moving = params, moving

    @abstractmethod
    def _run(self) -> bool:
        """Write the path. Return whether w is within its limits."""

    @abstractmethod
    def _slopes(self, terms: Array | None, hessian: Array) -> tuple[Array, Array, Array]:
        """Those of log w, the mean and the density. With `terms`, add their weighted Hessians."""

    def value(self, params: Array, form: Form | None) -> tuple[float, float]:
        """The criterion without h, which is NaN where the filter breaks down, and h's part.

        That is Σ log h(z) − log h(0) for this power form, or 0 without one.
        """
        self._given[: self._params] = params[: self._params]
        with np.errstate(all="ignore"):
            is_valid, (_, w, z, _, *density) = self._run(), self._path[:, self._used]
            value = np.sum(density) - 0.5 * np.log(w).sum() if is_valid else math.nan
            if form is None:
                return value, 0.0
            power, weight, bend = form
            size = np.abs(z) ** power
            return value, -(weight / bend * np.log1p(bend * size) if bend else size).sum() / power

    def write_terms(
        self, form: Form, shape: tuple[float, float] | None, terms: Array
    ) -> tuple[float, float]:
        """Write the terms of a power form. Return Σψ and Σψ², where ψ = 1 − g1.

        With a `shape` (a, b), the derivative of g1 by h's one shape is ψ (a + bψ).
        """
        power, weight, bend = form
        (z, inverse), t = self._path[2:4, self._used], terms[:, self._used]
        size = np.abs(z) ** power
        damping = 1 / (1 + bend * size)
        pull = weight * size * damping
        t[BY_W], t[BY_W_W] = 0.5 * (pull - 1), -0.25 * power * pull * damping
        t[BY_MEAN] = (z if power == 2 else np.sign(z)) * weight * damping * inverse
        t[BY_W_MEAN] = -0.5 * power * t[BY_MEAN] * damping
        curve = 1 - 2 * damping if power == 2 else bend * damping
        t[BY_MEAN_MEAN] = weight * damping * inverse**2 * curve
        if shape is None:
            return 0.0, 0.0
        rate = shape[0] + shape[1] * pull
        t[BY_SHAPE], t[BY_SHAPE + 1] = -0.5 * pull * rate, -t[BY_MEAN] * rate
        return pull.sum(), pull @ pull

    def differentiate(
        self, terms: Array | None, exact: bool, out: Array | None, slopes: Array | None
    ) -> None:
        """With `terms`, write the Hessian into `out`, and the gradient into its last row.

        Of the derivatives by h's shapes alone, both are left at 0. Unless it is `exact`, the
        Hessian may lack the second derivatives of log w and of the mean. `slopes` gets their first
        derivatives, and those of any density.
        """
        size, moving = self._params, self._moving
        hessian = np.zeros((size, size))
        with np.errstate(all="ignore"):
            a, mean, density = self._slopes(terms if exact else None, hessian)
            if slopes is not None:
                slopes[:] = np.vstack([a, mean, density])[: len(slopes)]
            if terms is None or out is None:
                return
            by_w = terms[BY_W::2][: len(out) - size]
            first = by_w @ a.T
            hessian += (a * terms[BY_W_W]) @ a.T
            if moving:
                first[:, :moving] += terms[BY_MEAN::2][: len(by_w)] @ mean.T
                cross = (mean * terms[BY_W_MEAN]) @ a.T
                hessian[:moving] += cross
                hessian[:, :moving] += cross.T
                hessian[:moving, :moving] += (mean * terms[BY_MEAN_MEAN]) @ mean.T
            if len(self._path) > 4:
                first[0] += density @ terms[OWN]
        out[:] = 0.0
        out[:size, :size], out[-1, :size] = hessian, first[0]
        out[size:-1, :size], out[:size, size:] = first[1:], first[1:].T


class StateFilter(Filter):
    """Its stage has the rows of the path as outputs. It breaks down where w leaves the `limits`."""

    def __init__(
        self, stage: Stage, path: Array, given: Array, skip: int, moving: int, limits: Limits
    ) -> None:
        super().__init__(path, given, skip, stage.row.params, moving)
        self._stage, (self._least, self._most) = stage, limits

    def _run(self) -> bool:
        self._stage.run(self._given, self._path)
        return self._least < self._path[1].min() and self._path[1].max() < self._most

    def _slopes(self, terms: Array | None, hessian: Array) -> tuple[Array, Array, Array]:
        weights = None if terms is None else terms[OWN:BY_SHAPE]
        a, mean, density = self._stage.differentiate(self._given, weights, hessian)
        return a, mean[: self._moving], density
