"""statsmodels' general-purpose methods, kept inside the parameter space."""

from typing import Any

import numpy as np
from scipy.optimize import minimize

from .._typing import Array
from .criterion import Criterion
from .newton import Optimum, Settings, newton_step
from .space import Space, nearest

METHODS = {"bfgs": "BFGS", "lbfgs": "L-BFGS-B", "nm": "Nelder-Mead", "powell": "Powell"}
_TIGHT: dict[str, dict[str, Any]] = {
    "bfgs": {"gtol": 1e-6},
    "lbfgs": {"gtol": 1e-6, "ftol": 1e-15},
    "nm": {"xatol": 1e-5, "fatol": 1e-9, "adaptive": True},
    "powell": {"xtol": 1e-6, "ftol": 1e-14},
}


def maximize_generic(
    criterion: Criterion, start: Array, space: Space, settings: Settings
) -> Optimum:
    """Run one of `METHODS` on the criterion, extended beyond the space by a penalty.

    A point outside counts as the nearest one inside, less the squared distance to it. Distance
    is measured in standard errors at the start, which also are the units of the search.
    """
    value, space = criterion.value(start), space.tangent(start)
    if value == -np.inf:
        return Optimum(start, value, False, 0)
    hessian = criterion.derivatives()[1]
    scale = np.abs(hessian.diagonal()) ** -0.5
    basis = space.moves(np.where(np.isfinite(scale), scale, 1.0))
    if not (size := basis.shape[1]):
        return Optimum(start, value, True, 0)
    values, vectors = np.linalg.eigh(-basis.T @ hessian @ basis)
    axes = basis @ vectors / np.maximum(np.abs(values), 1e-4) ** 0.5
    normals = space.normals @ axes
    uses_gradient = settings.method in ("bfgs", "lbfgs")

    def inside(v: Array) -> tuple[Array, Array, list[int]]:
        point, reached = nearest(v, normals, space.slack(start))
        return space.land(start + axes @ point, reached), v - point, reached

    def loss(v: Array) -> Any:
        params, excess, reached = inside(v)
        value = criterion.value(params)
        total = min(excess @ excess - value, 1e300)
        if not uses_gradient:
            return total
        slope = criterion.derivatives()[0] @ axes if value > -np.inf else 0 * v
        slope -= np.linalg.pinv(normals[reached]) @ (normals[reached] @ slope) if reached else 0.0
        return total, 2 * excess - slope

    options = {**_TIGHT[settings.method], "maxiter": settings.maxiter}
    if settings.method == "nm":
        options["initial_simplex"] = np.eye(size + 1, size, -1)
    report = settings.callback
    found = minimize(
        loss,
        np.zeros(size),
        method=METHODS[settings.method],
        jac=uses_gradient or None,
        options=options,
        callback=(lambda v: report(inside(v)[0])) if report else None,
    )
    params = inside(found.x)[0]
    value = criterion.value(params)
    # scipy's own verdict reflects its tolerances. Ask instead what a Newton step would gain.
    gain = newton_step(params, *criterion.derivatives(), space)[1]
    return Optimum(params, value, bool(gain < max(settings.tol, 1e-4)), int(found.nit))
