"""The base class of a model that is written as news and its lags."""

import inspect
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from itertools import zip_longest
from typing import Any

import numpy as np

from .._typing import Array
from ..engine.autodiff.expression import Graph, Value, is_zero
from ..engine.pilots import Pilots
from ..engine.system import Before, Known, Updates
from ..engine.volatility import MAX_BETA, MAX_LOG_BETA, Model, Orders, Volatility

#: Each of this many first lags of β has starts of its own.
STARTING_LAGS = 4


class VolatilityModel(Model):
    """The equation of a volatility model, for `GARCHH`'s ``vol=``.

    The model is ``x[k] = ω + Σ news_i[k − i] + Σ β_j x[k − j] + δ'X[k]``, where x is a power of
    the scale √w, or log w. A subclass defines `news`, `space`, `start` and `rescale`. It needs
    no derivatives and no compiler: `news` is called once, on symbols, and what it does is recorded.

    The arguments of `news` after ``e``, ``z`` and ``w`` name the model's own parameters, and the
    other methods take the same ones. There are p values of ``alpha`` and, if the model has it, o
    values of ``gamma``, one for each lag. Any other parameter is shared by all lags.

    Attributes
    ----------
    power : float or str
        x is √w to this power: 2 for the variance, 0 for log w, or the name of a parameter.

    Notes
    -----
    The equations are recorded when the `GARCHH` is built, with the constants that they have then.
    Comparisons may be joined by ``&``, ``|`` and ``~``. ``exp`` stops growing at e³⁰⁰.

    Forecasts are exact if the news is linear in x for a given z, and x is w, √w or log w. For
    log w its slope must not depend on z. Otherwise they are simulated.

    Examples
    --------
    >>> from sm_garch_h import GARCHH, VolatilityModel, datasets
    >>> class Damped(VolatilityModel):
    ...     def news(self, e, z, w, alpha, kappa):
    ...         return alpha * e**2 / (1 + kappa * z**2)
    ...     def space(self, alpha, kappa):
    ...         return [alpha >= 0, kappa >= 0]
    ...     def start(self, alpha, variance):
    ...         return {"alpha": alpha, "kappa": 0.01}
    ...     def rescale(self, d, alpha, kappa):
    ...         return {"alpha": alpha * d**2, "kappa": kappa * d**2}
    >>> GARCHH(datasets.load_wti()["ret"], vol=Damped()).param_names
    ['omega', 'alpha[1]', 'beta[1]', 'kappa']
    """

    power: float | str = 2
    #: Shared parameters that are held at a value, and so are not estimated or reported.
    held: Mapping[str, float] = {}
    #: Whether `space` limits the sums of α and of γ up to each lag, and not each lag's own.
    cumulative = False

    @abstractmethod
    def news(self, e: Value, z: Value, w: Value, *args: Value, **params: Value) -> Value:
        """Give what one row adds to a later x.

        It may use arithmetic, comparisons, ``abs`` and NumPy's ``sqrt``, ``exp``, ``log``,
        ``log1p``, ``tanh``, ``sign``, ``maximum``, ``minimum`` and ``where``, but not ``if``.

        Parameters
        ----------
        e, z, w : symbol
            The row's error, its innovation e/√w, and its w.
        *args, **params : symbol
            The model's own parameters, each as a named argument.

        Returns
        -------
        symbol
            The news.
        """

    @abstractmethod
    def space(self, *args: Value, **params: Value) -> Sequence[Value]:
        """Give the limits of the model's own parameters. Those of ω and β are added.

        Parameters
        ----------
        *args, **params : symbol
            The parameters, as in `news`.

        Returns
        -------
        list
            Linear inequalities, such as ``[alpha >= 0, alpha + gamma >= 0]``.
        """

    @abstractmethod
    def start(
        self, alpha: float, variance: float
    ) -> Mapping[str, float] | Sequence[Mapping[str, float]]:
        """Give start values on the unit-variance scale. Those of ω and β are derived from them.

        Parameters
        ----------
        alpha : float
            The α of a GARCH(1,1) that suits the data.
        variance : float
            A typical variance, in the units of the data.

        Returns
        -------
        dict or list of dict
            A value for each parameter. In a list, the later ones are tried where the data say
            little, and the criterion is likely to have several local maxima.
        """

    @abstractmethod
    def rescale(self, d: float, *args: Value, **params: Value) -> Mapping[str, float]:
        """Give the parameters under which w is d² times as large, and z is divided by d.

        h fixes the scale of z, so only a model that can follow this suits every h. The result
        is checked, and the change of ω is derived from it.

        Parameters
        ----------
        d : float
            The factor.
        *args, **params : float
            The parameters, as in `news`.

        Returns
        -------
        dict
            The new values of those that change.
        """

    def past_news(self, before: Before, e: Value, z: Value, w: Value, **params: Value) -> Value:
        """The news of an error that stands for the past. The mean over such errors is used."""
        return self.news(e, z, w, **params)

    @property
    def parameters(self) -> list[str]:
        """The names of the model's own parameters."""
        return list(arguments_of(self.news))[3:]

    def usual_o(self, p: int) -> int:
        return p if "gamma" in self.parameters else 0

    def effective_orders(self, p: int, o: int, q: int) -> Orders:
        """A γ may act only through the α of its lag, and shared parameters need some news."""
        names = self.parameters
        e, z, w, *values = Graph().variables(3 + len(names))
        params = {**dict(zip(names, values, strict=True)), "alpha": 0.0}
        if "gamma" not in names:
            o = 0
        elif is_zero(self.news(e, z, w, **params)):
            o = min(o, p)
        has_shared = bool(set(names) - {"alpha", "gamma", *self.held})
        return (1 if has_shared and not (p or o) else p), o, q

    def with_orders(self, orders: Orders, regressors: int) -> Volatility:
        names, power = self.parameters, self.power
        if "alpha" not in names or {"omega", "beta", "persistence"} & set(names):
            raise ValueError(
                f"The news of {self.name} must take e, z, w, alpha and any other parameters of its "
                "own, but not omega or beta."
            )
        if not (power in names[1:] if isinstance(power, str) else 0 <= power < math.inf):
            raise ValueError(f"power of {self.name} must be 0, positive, or a parameter's name.")
        return Lagged(self, orders, regressors)


class Lagged(Volatility):
    """A `VolatilityModel` with its orders, as a system with the one state x.

    θ is ω, α, γ, β, the model's shared parameters, and the coefficients of the regressors.
    """

    # These starts are translated from GARCH's fits, which can leave them far below their maxima.
    start_margins = 2

    def __init__(self, model: Any, orders: Orders, regressors: int) -> None:
        (p, o, q), own = orders, model.parameters
        kinds = {"alpha": p, "gamma": o, "beta": q}
        names = ["omega", *(f"{kind}[{i + 1}]" for kind in kinds for i in range(kinds[kind]))]
        names += [name for name in own if name not in {*kinds, *model.held}]
        super().__init__(model, orders, regressors, names, [])
        self.alpha, self.gamma = slice(1, 1 + p), slice(1 + p, 1 + p + o)
        self.beta, at = slice(1 + p + o, 1 + p + o + q), {name: i for i, name in enumerate(names)}
        #: For each lag that has news, where the model's own parameters are.
        self._positions = [
            {name: at[key] for name in own for key in (name, f"{name}[{lag + 1}]") if key in at}
            for lag in range(max(p, o))
        ]
        self._absent, self.power_at = {**dict.fromkeys(own, 0.0), **model.held}, at.get(model.power)

    @property
    def label(self) -> str:
        label = f"{self.model.name}({self.p},{self.q})"
        return label if self.o == self.model.usual_o(self.p) else f"{label}, o={self.o}"

    def _by_lag(self, theta: Any) -> list[dict[str, Any]]:
        """The model's own parameters for each lag, by name. Beyond their orders α and γ are 0."""
        return [self._absent | {name: theta[at[name]] for name in at} for at in self._positions]

    def power(self, theta: Any) -> Any:
        power = self.model.power
        return theta[self.power_at] if self.power_at else self.model.held.get(power, power)

    def updates(self, known: Known, theta: Any, before: Before | None) -> Updates:
        news_of = partial(self.model.past_news, before) if before else self.model.news
        news = [news_of(known.e, known.z, known.w, **params) for params in self._by_lag(theta)]
        lags = enumerate(zip_longest(news or [0.0], theta[self.beta], fillvalue=0.0), 1)
        return {(0, lag): new + beta * known.states[0] for lag, (new, beta) in lags}

    def space(self, theta: Any) -> list[Value]:
        found, betas = [], theta[self.beta]
        for lag, params in enumerate(self._by_lag(theta), 1):
            for name, part in (("alpha", self.alpha), ("gamma", self.gamma)):
                if self.model.cumulative and name in params:
                    params[name] = sum(theta[part][:lag])
            found += self.model.space(**params)
        return [*found, *(beta >= 0 for beta in betas), sum(betas) <= MAX_BETA]

    def search_limits(self, widths: tuple[float, ...]) -> tuple[Array, Array]:
        normals, limits = super().search_limits(widths)
        if not (self.q and (self.is_log or self.regressors)):
            return normals, limits
        total = -np.eye(self.size)[self.beta].sum(axis=0)
        return np.vstack([normals, total]), np.append(limits, -MAX_LOG_BETA)

    def rescaled(self, theta: Array, factor: float) -> Array:
        new, d = theta.copy(), math.sqrt(factor)
        for positions, params in zip(self._positions, self._by_lag(theta), strict=True):
            changed = self.model.rescale(d, **params)
            for name, at in positions.items():
                new[at] = changed.get(name, theta[at])
        if self.is_log:
            shift = self._added(theta, 1.0, 1.0) - self._added(new, 1.0, factor)
            new[0] += math.log(factor) + shift
        else:
            stretch = d ** self.power(theta)
            new[0], new[self.exog] = theta[0] * stretch, theta[self.exog] * stretch
        return new

    def _added(self, theta: Array, e: float, w: float) -> float:
        """The total that a row with this error and w adds to later values of x."""
        known = Known(e, e / math.sqrt(w), w, 1.0, [self.x_of(theta, w)])
        return float(sum(self.system.updates(known, theta.tolist())))

    def starts(self, pilots: Pilots) -> Array:
        """Each of the model's own starts on the first lag, with β on each of its first lags.

        β and ω give each start the persistence and the level of its pilot.
        """
        w, z, weights, _ = pilots.typical
        # Each entry of this θ is a column of all starts, so that one call gives all their news.
        theta = self._own_starts(pilots)[..., None]

        def state_and_news(w: float) -> tuple[Array, Array]:
            news = np.zeros((theta.shape[1], len(z)))
            for params in self._by_lag(theta)[:1]:
                news += self.model.news(z * math.sqrt(w), z, w, **params)
            x = np.log(w) if self.is_log else w ** (self.power(theta) / 2)
            return x, news.dot(weights[:, None])

        (x, news), (higher, more) = state_and_news(w), state_and_news(1.001 * w)
        persistence = pilots.beta + np.minimum(pilots.unit_alpha, 0.8 * (1 - pilots.beta))
        persistence, kinds = persistence.repeat(len(news) // len(persistence))[:, None], []
        for lag in range(min(self.q, STARTING_LAGS) or 1):
            new, beta = theta.copy(), persistence ** (lag + 1) - (more - news) / (higher - x)
            if not self.is_log:  # ω has to stay positive.
                beta = np.minimum(beta, 0.9999 - 1.05 * news / x)
            new[self.beta][lag : lag + 1] = beta = np.maximum(beta, 0.0) if self.q else 0.0
            omega = (1 - beta) * x - news
            new[0] = omega if self.is_log else np.where(omega > 0, omega, 0.1 * x)
            kinds.append(new.T.reshape(len(pilots.beta), -1, self.size))
        return np.concatenate(kinds, axis=1)

    def _own_starts(self, pilots: Pilots) -> Array:
        """A column of θ for each of the model's starts at each pilot. ω and β are left at 0."""
        model, positions, rows = self.model, next(iter(self._positions), {}), []
        square = pilots.typical.mean_square
        for alpha in pilots.unit_alpha.tolist():
            given = model.start(alpha, pilots.typical.w * square)
            for params in [given] if isinstance(given, Mapping) else given:
                if (params := {**params, **model.held}).keys() != self._absent.keys():
                    raise ValueError(
                        f"start of {model.name} must give the keys {model.parameters}."
                    )
                params.update(model.rescale(square**-0.5, **params))
                rows.append([params[name] for name in positions])
        theta = np.zeros((self.size, len(rows)))
        theta[list(positions.values())] = np.transpose(rows)
        return theta

    def unidentified(self, theta: Array) -> slice:
        """If nothing moves w, the β's have no effect."""
        if any(theta[self.alpha].tolist()) or any(theta[self.exog].tolist()):
            return slice(0)
        moves = any(theta[self.gamma].tolist()) and np.ptp(
            [self._added(theta, e, 1.0) for e in (-1.0, 0.5, 2.0)]
        )
        return slice(0) if moves else self.beta

    def without_memory(self, theta: Array) -> Array:
        """The same constant variance, written with β = 0."""
        new = theta.copy()
        new[0], new[self.beta] = theta[0] / (1 - theta[self.beta].sum()), 0.0
        return new

    def root_gap(self, theta: Array) -> float:
        """The least distance between the inverse roots of the α and the β polynomial.

        It is 0 when they share a root, or when both have a last coefficient of 0.
        """
        shocks: Any = theta[self.alpha]
        if self.is_garch:  # Half of the errors are negative, and so meet γ.
            shocks = [lag["alpha"] + lag["gamma"] / 2 for lag in self._by_lag(theta)]
        gaps = np.subtract.outer(np.roots(shocks), np.roots(np.r_[1.0, -theta[self.beta]]))
        return float(np.abs(gaps).min(initial=np.inf))


def arguments_of(method: Callable[..., Any]) -> dict[str, bool]:
    """Whether each argument of a method is required. "**" stands for any further keywords."""
    return _arguments(getattr(method, "__func__", method), inspect.ismethod(method))


@lru_cache(maxsize=256)
def _arguments(function: Callable[..., Any], is_bound: bool) -> dict[str, bool]:
    """This is cached, since reading a signature costs as much as a step of the search."""
    found = list(inspect.signature(function).parameters.values())[is_bound:]
    return {"**" if a.kind is a.VAR_KEYWORD else a.name: a.default is a.empty for a in found}
