"""statsmodels' general-purpose methods, kept inside the parameter space."""

from typing import Any

import numpy as np
from scipy.optimize import minimize

from ..._typing import Array
from .newton import Objective, Optimum, Settings, newton_step
from .space import Space, nearest, principal_axes, standard_errors

METHODS = {"bfgs": "BFGS", "lbfgs": "L-BFGS-B", "nm": "Nelder-Mead", "powell": "Powell"}
_TIGHT: dict[str, dict[str, Any]] = {
    "bfgs": {"gtol": 1e-6},
    "lbfgs": {"gtol": 1e-6, "ftol": 1e-15},
    "nm": {"xatol": 1e-5, "fatol": 1e-9, "adaptive": True},
    "powell": {"xtol": 1e-6, "ftol": 1e-14},
}


def maximize_generic(
    objective: Objective, start: Array, space: Space, settings: Settings
) -> Optimum:
    """Run one of `METHODS` on the objective, extended beyond the space by a penalty.

    A point outside counts as the nearest one inside, less the squared distance to it. Distance
    is measured in standard errors at the start, which also are the units of the search.
    """
    value = objective.value(start)
    if value == -np.inf:
        return Optimum(start, value, False, 0)
    hessian = objective.derivatives()[1]
    basis = space.moves(standard_errors(hessian))
    if not (size := basis.shape[1]):
        return Optimum(start, value, True, 0)
    if not np.isfinite(basis.T @ hessian @ basis).all():  # Then the search has no units.
        return Optimum(start, value, False, settings.maxiter)
    axes = principal_axes(hessian, basis)
    normals = space.rates(axes)
    uses_gradient = settings.method in ("bfgs", "lbfgs")

    def inside(v: Array) -> tuple[Array, Array, list[int]]:
        point, reached = nearest(v, normals, space.slack(start))
        return space.clip(start + axes @ point, reached), v - point, reached

    def loss(v: Array) -> Any:
        params, excess, reached = inside(v)
        value = objective.value(params)
        total = min(excess @ excess - value, 1e300)
        if not uses_gradient:
            return total
        slope = objective.derivatives()[0] @ axes if value > -np.inf else 0 * v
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
    value = objective.value(params)
    # scipy's own verdict reflects its tolerances. Ask instead what a Newton step would gain.
    _, gain = newton_step(params, *objective.derivatives(), space)
    return Optimum(params, value, bool(gain < max(settings.tol, 1e-4)), int(found.nit))
