"""The measures by which fits and h's are compared: information criteria, κ and τ²."""

import math

from ..estimation.fit import Fit
from ..hfunctions.base import HFunction
from ..hfunctions.distributions import Empirical
from ..hfunctions.efficiency import tau2_at
from ..hfunctions.learning import cross_validated_tau2
from ..hfunctions.selection import ranked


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


def tau2_by_h(fit: Fit, candidates: list[HFunction | str] | None) -> dict[str, float]:
    """τ̂² under the fit's own h, which comes first, and under each candidate.

    By default the candidates are the built-in families, each at its best shape, and "adaptive".
    An h that is learned from these residuals is scored by cross-validation.
    """
    z, zeros = fit.residuals, fit.problem.zeros.many
    built_in = ranked(z, zeros, smooth=False)
    if candidates is None:
        best: dict[type, HFunction] = {}
        for one in built_in:
            best.setdefault(type(one), one)
        candidates = [*best.values(), "adaptive"]
    rows = {fit.h.name: "adaptive" if fit.estimate.choice == "adaptive" else fit.h}
    for h in candidates:
        if h not in rows.values():
            name = "Adaptive" if isinstance(h, str) else h.name
            rows[f"{name} ({len(rows)})" if name in rows else name] = h

    def tau2(h: HFunction | str) -> float:
        if isinstance(h, str):
            return cross_validated_tau2(z, built_in[0], zeros)
        return tau2_at(h, Empirical(z))

    return {name: tau2(h) for name, h in rows.items()}
