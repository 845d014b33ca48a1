"""Information criteria, and the information that a likelihood ratio is measured in."""

import math

import numpy as np

from .._typing import Array
from ..estimation.fit import Fit


def penalties(nobs: int) -> dict[str, float]:
    """What each criterion adds to −2 llf for one parameter."""
    return {"aic": 2.0, "bic": math.log(nobs), "hqic": 2 * math.log(math.log(max(nobs, 3)))}


def information_criteria(llf: float, count: int, nobs: int) -> dict[str, float]:
    return {name: penalty * count - 2 * llf for name, penalty in penalties(nobs).items()}


def is_of_measure(name: str) -> bool:
    """Whether a parameter belongs to a measure's equation, and not to that of the returns."""
    return name.startswith("measure.")


def corrected_aic(llf: float, count: int, nobs: int) -> float:
    return 2 * count * nobs / (nobs - count - 1) - 2 * llf if nobs > count + 1 else math.inf


def kappa(fit: Fit) -> float:
    """E g1² / −E g2. A needless parameter raises 2 llf by this times χ²(1)."""
    g1, g2 = fit.criterion.g1, fit.criterion.g2
    return float(g1 @ g1 / -g2.sum())


def whitening(information: Array, moves: Array) -> Array | None:
    """W, in the span of `moves`, with W' information W = I. None if that is singular there."""
    if not (np.isfinite(information).all() and (information.diagonal()[moves.any(1)] >= 0).all()):
        return None
    unit = np.sqrt(np.where(information.diagonal() > 0, information.diagonal(), 1.0))[:, None]
    basis = np.linalg.qr(moves * unit)[0] / unit  # So the units of the data do not matter.
    values, vectors = np.linalg.eigh(basis.T @ (information + information.T) @ basis / 2)
    return basis @ vectors / np.sqrt(values) if values[0] > 1e-12 else None
