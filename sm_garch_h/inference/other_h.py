"""How precise the estimate would be under other h's."""

from ..estimation.fit import Fit
from ..hfunctions.base import HFunction
from ..hfunctions.distributions import Empirical
from ..hfunctions.efficiency import tau2_at
from ..hfunctions.learning import cross_validated_tau2
from ..hfunctions.selection import ranked


def tau2_by_h(
    fit: Fit, candidates: list[HFunction | str] | None = None, learned: bool = True
) -> dict[str, float]:
    """τ̂² under the fit's own h, which comes first, and under each candidate.

    By default the candidates are the built-in families, each at its best shape, and if `learned`
    also "adaptive". An h that is learned from these residuals is scored by cross-validation.
    """
    z, zeros = fit.residuals, fit.problem.zeros.many
    built_in = ranked(z, zeros, smooth=False)
    if candidates is None:
        best: dict[type, HFunction] = {}
        for one in built_in:
            best.setdefault(type(one), one)
        candidates = [*best.values(), *["adaptive"] * learned]
    rows: dict[str, HFunction | str] = {fit.h.name: fit.h}
    if fit.estimate.choice == "adaptive":
        rows[fit.h.name] = "adaptive"
    for h in candidates:
        if h not in rows.values():
            name = "Adaptive" if isinstance(h, str) else h.name
            rows[f"{name} ({len(rows)})" if name in rows else name] = h
    return {
        name: cross_validated_tau2(z, built_in[0], zeros)
        if isinstance(h, str)
        else tau2_at(h, Empirical(z))
        for name, h in rows.items()
    }
