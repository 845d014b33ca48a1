"""The base class of a model that is written as news and its lags."""

import inspect
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

from ..engine.autodiff.expression import Graph, Value, is_zero
from ..engine.lagged import Lagged
from ..engine.system import Before
from ..engine.volatility import Model, Orders, Volatility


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


def arguments_of(method: Callable[..., Any]) -> dict[str, bool]:
    """Whether each argument of a method is required. "**" stands for any further keywords."""
    return _arguments(getattr(method, "__func__", method), inspect.ismethod(method))


@lru_cache(maxsize=256)
def _arguments(function: Callable[..., Any], is_bound: bool) -> dict[str, bool]:
    """This is cached, since reading a signature costs as much as a step of the search."""
    found = list(inspect.signature(function).parameters.values())[is_bound:]
    return {"**" if a.kind is a.VAR_KEYWORD else a.name: a.default is a.empty for a in found}
