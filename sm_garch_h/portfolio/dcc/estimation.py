"""Estimate the parameters of the DCC model from standardised residuals."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from ..._typing import Array
from ...estimation.optimize.newton import Optimum, Settings, maximize
from ...estimation.optimize.space import Space
from .correlations import NO_MOVES, Moves, mean_of_falls
from .likelihood import Form, Likelihood

MOST_PERSISTENCE = 1 - 1e-6
DF_LIMITS = 2.05, 500.0
#: The starts, as a and b, from a memory of days to one of years.
_STARTS = [(0.05, 0.2), (0.04, 0.8), (0.02, 0.95), (0.007, 0.986), (0.002, 0.997)]
#: A maximum that is less than this above constant correlations is often not the only one.
_CLEAR_GAIN = 20.0
#: Newton's method takes the step that promises this much, and then has far less left to gain.
_TOLERANCE = 1e-4


class DCCEstimate(NamedTuple):
    """The parameters, and how they came about. It holds no data."""

    form: Form
    #: a, b, any g, and any df.
    params: Array
    #: a + b + δg, where δ is the largest eigenvalue of Q̄⁻¹N̄.
    persistence: float
    #: The log-likelihood of the residuals, or its sum over the pairs.
    llf: float
    pairs: int
    converged: bool
    on_boundary: Array

    @property
    def moves(self) -> Moves:
        a, b, g = self.params[:3].tolist() if self.form.asymmetric else (*self.params[:2], 0.0)
        moves = Moves(float(a), float(b), g, self.persistence, self.form.is_centred)
        return moves if a or g else NO_MOVES


def estimate_dcc(z: Array, is_known: Array, form: Form) -> DCCEstimate:
    likelihood, weights = Likelihood(z, is_known, form), _persistence_weights(z, form)
    space, tail = _space(weights, form), [0.1] * (form.h == "t")
    starts = [np.array([a, b, *[0.0] * form.asymmetric, *tail]) for a, b in _STARTS]
    values = np.array([likelihood.value(start) for start in starts])
    is_peak = (values >= np.r_[-np.inf, values[:-1]]) & (values >= np.r_[values[1:], -np.inf])

    def climb(at: int) -> Optimum:
        return maximize(likelihood, starts[at], space, Settings(tol=_TOLERANCE))

    best, *others = np.argsort(-values).tolist()
    top = climb(best)
    is_clear = top.value > likelihood.value(top.params * (weights == 0)) + _CLEAR_GAIN
    tops = [top, *(climb(at) for at in others if is_peak[at] or not is_clear)]
    top = max(tops, key=lambda one: one.value)
    params = top.params.copy()
    if not params[0] and not (form.asymmetric and params[2]):  # Then b has no effect.
        params[1] = 0.0
    persistence, on_boundary = float(weights @ params), space.on_boundary(params)
    params = swap_df(params, form)
    return DCCEstimate(
        form, params, persistence, top.value, likelihood.pairs, top.converged, on_boundary
    )


def swap_df(params: Array, form: Form) -> Array:
    """The parameters with any df in place of 1/df, or the other way round."""
    return np.append(params[:-1], 1 / params[-1]) if form.h == "t" else params


def _persistence_weights(z: Array, form: Form) -> Array:
    """Below a persistence of 1 the intercept of Q, and so every Q, is positive definite."""
    weights = np.zeros(len(form.names))
    weights[:2] = 1.0
    if form.asymmetric:
        falls = mean_of_falls(z, form.is_centred)
        weights[2] = eigh(falls, np.cov(z, bias=True), eigvals_only=True)[-1]
    return weights


def _space(weights: Array, form: Form) -> Space:
    size = len(weights)
    normals, limits = [*np.eye(size), -weights], [*np.zeros(size), -MOST_PERSISTENCE]
    if form.h == "t":
        limits[size - 1] = 1 / DF_LIMITS[1]
        normals, limits = [*normals, -np.eye(size)[-1]], [*limits, -1 / DF_LIMITS[0]]
    return Space(np.array(normals), np.array(limits), np.ones(size, bool))
