"""Tests of whether a fit describes its data."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from .._typing import Array
from ..estimation.equations import Equations
from ..estimation.fit import Fit
from ..hfunctions.base import HFunction
from ..hfunctions.distributions import Empirical
from ..hfunctions.efficiency import solve_scale
from .information import is_of_measure, kappa

Test = tuple[float, float]

# Two of the tests regress on a table that has a column for each lag.
_MAX_LAGS, _MAX_CELLS = 500, 20_000_000
# The fitted variances are far from the squared errors if their means differ by this factor. Given
# parameters were not meant to match the sample, so for them only a gross mismatch is reported.
_FAR, _FAR_IF_GIVEN = 2.0, 10.0


class Diagnostic(NamedTuple):
    statistic: float
    pvalue: float
    #: The number of moments of ε that the test needs.
    moments: int
    null: str


def diagnose(fit: Fit, lags: int) -> dict[str, Diagnostic]:
    # These parts of statsmodels are slow to import.
    from statsmodels.stats.diagnostic import het_arch

    problem, z = fit.problem, fit.residuals
    if lags > (most := min(_MAX_LAGS, max(20, _MAX_CELLS // len(z)), (len(z) - problem.size) // 4)):
        raise ValueError(
            f"lags={lags} is above {most}, the limit for {len(z)} residuals. Use fewer lags."
        )
    if lags <= (arma := arma_terms(fit)):
        raise ValueError(f"lags must exceed the number of AR terms and MA terms, {arma}.")
    equations = Equations(fit.criterion, problem.two_step)
    a = equations.design[: equations.k]
    ranks = stats.rankdata(np.abs(z)) / len(z)
    earlier = np.array([ranks[lags - lag : -lag] for lag in range(1, lags + 1)])
    # The test for leverage has the regressors of Engle and Ng.
    past = fit.criterion.deflated_errors[fit.criterion.used][:-1]
    signs = np.array([past < 0, past.clip(max=0.0), past.clip(min=0.0)])
    scores, moments = equations.scores()[fit.interior], _moments(fit.h, problem.two_step)
    arch_lm = het_arch(z, nlags=lags, store=True)[:2]
    rows = {
        "ljung_box": (*portmanteau(z, np.array(lags), arma), 2, "no autocorrelation"),
        "ljung_box_abs": (*portmanteau(abs(z), np.array(lags), 0), 2, "no autocorrelation in size"),
        "arch_lm": (*arch_lm, 4, "no ARCH left"),
        "arch_rank": (*_added(ranks[lags:], earlier, a[:, lags:]), 0, "no ARCH left"),
        "sign_bias": (*_added(z[1:] ** 2, signs, a[:, 1:]), 4, "no leverage left"),
        "jarque_bera": (*normality(z)[:2], 4, "normal innovations"),
        "tail_index": (*tail_index(z), 0, "tail index of 4 or more"),
        "nyblom": (*_nyblom(scores), moments, "stable parameters"),
    }
    return {name: Diagnostic(*row) for name, row in rows.items()}


def arma_terms(fit: Fit) -> int:
    return len(fit.problem.lags) + len(fit.problem.feedback.ma)


def portmanteau(values: Array, lags: Array, fitted: int, box_pierce: bool = False) -> Array:
    """Ljung and Box's statistic up to each of `lags`, above its p-value.

    statsmodels' own function correlates at all n lags, which costs n².
    """
    from statsmodels.tsa.stattools import acf

    n, squares = len(values), acf(values, nlags=lags.max(), fft=True)[1:] ** 2
    weights = n if box_pierce else n * (n + 2) / (n - np.arange(1, len(squares) + 1))
    statistics = np.cumsum(weights * squares)[lags - 1]
    return np.array([statistics, stats.chi2.sf(statistics, lags - fitted)])


def normality(z: Array) -> tuple[float, ...]:
    from statsmodels.stats.stattools import jarque_bera

    return tuple(jarque_bera(z))


def variance_break(z: Array, alternative: str, use_f: bool) -> Test:
    """The sum of squares of the last third over that of the first, and its p-value.

    A sum of m squares varies as a χ² with 2m / (kurtosis − 1) degrees of freedom does.
    """
    squares, third = z * z, max(round(len(z) / 3), 1)
    ratio = squares[-third:].sum() / squares[:third].sum()
    ratio = 1 / ratio if alternative == "decreasing" else ratio
    df = 2 * third * squares.mean() ** 2 / squares.var()
    upper = stats.f.sf(ratio, df, df) if use_f else stats.norm.sf(np.log(ratio) * df**0.5 / 2)
    return ratio, 2 * min(upper, 1 - upper) if alternative == "two-sided" else upper


def tail_index(z: Array) -> Test:
    """Hill's estimate from the 1.5 √n largest |z|, and a p-value for the index being 4 or more.

    Hill's estimate is too low unless the tail is an exact power, so the p-value compares it with
    what Student's t(4) would give from the same share of the sample.
    """
    size = np.sort(np.abs(z[z != 0]))
    count = min(int(1.5 * len(size) ** 0.5), len(size) - 1)
    excess = np.log(size[len(size) - count :] / size[-count - 1]).sum()
    if not excess > 0:
        return np.inf, 1.0
    shares = np.arange(1, count + 2) - 0.5
    reference = np.log(-special.stdtrit(4, shares / (2 * len(size))))
    expected = reference[:-1].mean() - reference[-1]
    return count / excess, float(special.gammaincc(count, excess / expected))


def _added(response: Array, tested: Array, a: Array) -> Test:
    """The LM test that `tested` adds nothing to a regression on a constant and a = w'/w.

    An error in the parameters moves each residual's size in proportion to a, so with a in the
    regression the test needs no correction for the estimate.
    """

    def unexplained(rows: list[Array]) -> tuple[float, int]:
        regressors = np.vstack([np.ones(len(response)), *rows]).T
        regressors /= np.maximum(np.linalg.norm(regressors, axis=0), 1e-300)
        coef, _, rank, _ = np.linalg.lstsq(regressors, response, rcond=1e-9)
        return np.sum((response - regressors @ coef) ** 2), int(rank)

    (before, rank), (after, larger_rank) = unexplained([a]), unexplained([a, tested])
    statistic = (len(response) - rank) * (1 - after / before)
    return statistic, stats.chi2.sf(statistic, larger_rank - rank)


def _nyblom(scores: Array) -> Test:
    """Nyblom's statistic. Its limit is Σ χ²_k / (πj)² over j, for k parameters."""
    k, n = scores.shape
    if not k:
        return np.nan, np.nan
    white = np.linalg.qr((scores - scores.mean(axis=1, keepdims=True)).T)[0]
    statistic = np.sum(white.cumsum(axis=0) ** 2) / n
    # Invert the characteristic function (s / sinh s)^(k/2), where s² = −2it.
    step = np.pi / (2 * (statistic + k + 10))
    t = np.arange(step / 2, min(4000 / k, 2e5 * step), step)
    s = np.sqrt(-2j * t)
    log_cf = k / 2 * (np.log(2 * s) - s - np.log(1 - np.exp(-2 * s)))
    pvalue = 0.5 + step / np.pi * np.sum(np.exp(log_cf - 1j * t * statistic).imag / t)
    return statistic, pvalue.clip(0, 1) if statistic < k + 10 else 0.0


def _moments(h: HFunction, two_step: bool) -> int:
    """The moments that the fit's own equations need: twice the power at which g1 grows."""
    near, far = 1 - h.g1(h.width * np.array([6.0, 12.0]))
    power = np.log2(far / near) if np.isfinite(far) and near > 0 else 2.0
    bounded = h.power_form and h.power_form[2]
    return max(0 if bounded else round(2 * power), 2 if two_step else 0)


def looks_constant(fit: Fit) -> bool:
    """Whether a likelihood ratio at the 5% level accepts a constant variance of the same errors.

    Under that null β is not identified, which raises the statistic, and α is on its limit, which
    lowers it. A degree of freedom for each parameter allows for both. Any multiplier stays.
    """
    estimate, criterion, h = fit.estimate, fit.criterion, fit.h
    names = fit.problem.volatility.names([""] * len(fit.problem.x))
    df = sum(not is_of_measure(name) for name in names) - 1 - estimate.tied
    if not (df and estimate.converged and estimate.is_tested_for_arch):
        return False
    e = criterion.deflated_errors[criterion.used]
    try:
        scale = solve_scale(h, Empirical(e))
    except (ValueError, OverflowError):
        # Among so many zeros no constant variance is the best.
        return False
    constant = h.log_h(e / scale) - np.log(scale)
    fitted = h.log_h(fit.residuals) - 0.5 * np.log(criterion.g[criterion.used])
    return bool(2 * np.sum(fitted - constant) < kappa(fit) * special.chdtri(df, 0.05))


def level_ratio_if_far(fit: Fit) -> float | None:
    """The mean variance over the mean e², if they are far apart with and without the outliers."""
    innovations, used = fit.innovations, fit.criterion.used
    e, outliers = fit.path.e[used], innovations.outliers
    fitted = innovations.mean_square * float(np.add.reduce(fit.path.w[used]))
    observed = e @ e
    ordinary = np.sum(np.delete(e, outliers) ** 2) if len(outliers) else observed
    far = _FAR if fit.estimate.convergence else _FAR_IF_GIVEN
    return None if ordinary / far <= fitted <= far * observed else fitted / observed
