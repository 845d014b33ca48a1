"""GARCH(1,1) fits to the errors, from which every model derives its start values."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from .._typing import Array

#: The innovations are summarised from about this many rows, in this many groups of each sign.
_ROWS, _GROUPS = 1000, 12


class Typical(NamedTuple):
    """A typical w, and a few innovations with their probabilities, all on h's scale."""

    w: float
    z: Array
    weights: Array
    #: E z², which takes w, ω and α to the unit-variance scale.
    mean_square: float


@dataclass(eq=False)
class Pilots:
    """GARCH(1,1) fits on h's scale, in order of β. Each is the best at its own β."""

    omega: Array
    alpha: Array
    beta: Array
    #: The position of the best of all.
    best: int
    #: The errors, and the square that stands for those before them.
    e: Array
    before: float
    #: A typical value of any measure of the variance.
    measure: float = 1.0

    @cached_property
    def typical(self) -> Typical:
        """The level and the innovations of the best fit. Those of −e are the mirror image."""
        omega, alpha, beta = (float(one[self.best]) for one in (self.omega, self.alpha, self.beta))
        rows, past = slice(None, None, 1 + len(self.e) // _ROWS), [alpha * self.before / (1 - beta)]
        w = lfilter([0.0, alpha], [1.0, -beta], self.e**2, zi=past)[0][rows] + omega / (1 - beta)
        z = self.e[rows] / np.sqrt(w)
        z = np.sort(z[z != 0]) if z.any() else np.array([-1.0, 1.0])
        falls, steps = int(z.searchsorted(0.0)), range(_GROUPS + 1)
        above = {falls + i * (len(z) - falls) // _GROUPS for i in steps}
        edges = np.array(sorted(above | {falls - i * falls // _GROUPS for i in steps}))
        firsts, counts = edges[:-1], edges[1:] - edges[:-1]
        limit = 8 * np.add.reduce(np.abs(z)) / len(z)  # No single residual may set the level.
        squares = np.add.reduceat(np.minimum(z * z, limit * limit), firsts) / counts
        weights, level = counts / len(z), math.exp(np.add.reduce(np.log(w)) / len(w))
        sizes = np.copysign(np.sqrt(squares), z[firsts])
        return Typical(level, sizes, weights, float(squares.dot(weights)))

    @cached_property
    def unit_alpha(self) -> Array:
        """α on the unit-variance scale. It is kept from 0, where no sign or shape would matter."""
        alpha = self.alpha * self.typical.mean_square
        return np.minimum(np.maximum(alpha, 0.1 * (1 - self.beta)), 0.5)
