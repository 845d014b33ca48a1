"""How precise the estimate would be under other h's."""

from ..criteria.base import HFunction
from ..criteria.distributions import Empirical
from ..criteria.efficiency import tau2_at
from ..criteria.selection import ranked
from ..estimation.fit import Fit


def tau2_by_h(fit: Fit, candidates: list[HFunction] | None = None) -> dict[str, float]:
    """τ̂² under the fit's own h, which comes first, and under each candidate.

    By default the candidates are the built-in families, each at its best shape.
    """
    if candidates is None:
        best: dict[type, HFunction] = {}
        for h in ranked(fit.residuals, fit.problem.zeros.many, smooth=False):
            best.setdefault(type(h), h)
        candidates = list(best.values())
    residuals, rows = Empirical(fit.residuals), {fit.h.name: fit.h}
    for h in candidates:
        if h not in rows.values():
            rows[f"{h.name} ({len(rows)})" if h.name in rows else h.name] = h
    return {name: tau2_at(h, residuals) for name, h in rows.items()}
