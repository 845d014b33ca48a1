"""The base class of a model that is written as states."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._typing import Array
from ..engine.autodiff.expression import Value
from ..engine.pilots import Pilots
from ..engine.system import Before, Known, Updates
from ..engine.volatility import Model, Orders, Volatility
from .base import arguments_of

#: The forecasts of a model take a time that grows as the factorial of this.
MAX_STATES = 6
_TAKEN = {"e", "z", "w", "measure", "square", "intercept", "omega", "measure_sd", "persistence"}


class StateModel(Model):
    """A volatility model with several states, a measure or lag weights, for `GARCHH`'s ``vol=``.

    The variance is a function of a few *states*. Each row updates them from its error, and ω and
    any variance regressors are added to the first. A subclass needs no derivatives and no compiler:
    its equations are called once, on symbols, and what they do is recorded.

    Each method names the values that it needs as its arguments. It may ask for any parameter, with
    a dot in its name written as an underscore. ``alpha`` is the list of ``alpha[1]``, ``alpha[2]``
    and so on. An argument with a default may be a parameter that some orders leave out.

    Attributes
    ----------
    states : sequence of str
        The names of the states, of which there may be 6.
    weighted : str, optional
        The one state that is a weighted sum of its past updates. `weights` gives the weights.

    Notes
    -----
    The equations are recorded when the `GARCHH` is built, with the constants that they have then.

    Forecasts are exact if the update is linear in the states for a given z, and w or log w is
    linear in them. For log w the slopes must not depend on z. Otherwise they are simulated.

    Examples
    --------
    >>> from sm_garch_h import GARCHH, StateModel, datasets
    >>> class Garch(StateModel):
    ...     states = ["v"]
    ...     def parameters(self, p, o, q):
    ...         return ["a", "b"]
    ...     def variance(self, v):
    ...         return v
    ...     def update(self, e, v, a, b):
    ...         return {"v": a * e**2 + b * v}
    ...     def space(self, a, b):
    ...         return [a >= 0, b >= 0, b <= 0.9999]
    ...     def start(self, alpha, beta, variance):
    ...         return {"omega": (1 - alpha - beta) * variance, "a": alpha, "b": beta}
    ...     def rescale(self, d, omega, a):
    ...         return {"omega": omega * d**2, "a": a * d**2}
    >>> GARCHH(datasets.load_wti()["ret"], vol=Garch()).param_names
    ['omega', 'a', 'b']
    """

    states: Sequence[str]
    weighted: str | None = None

    @abstractmethod
    def parameters(self, p: int, o: int, q: int) -> Sequence[str]:
        """Name the parameters after ω. An order that changes nothing here is refused.

        Parameters
        ----------
        p, o, q : int
            The orders that `GARCHH` was given. By default they are 1, 0 and 1.

        Returns
        -------
        list of str
            The names.
        """

    def variance(self, **values: Value) -> Value:
        """Give w. A model defines either this or `log_variance`.

        Parameters
        ----------
        **values : symbol
            Any of the states and the parameters.

        Returns
        -------
        symbol
            The row's w.
        """
        raise NotImplementedError

    def log_variance(self, **values: Value) -> Value:
        """Give log w. Then ω may have either sign.

        Parameters
        ----------
        **values : symbol
            Any of the states and the parameters.

        Returns
        -------
        symbol
            The row's log w.
        """
        raise NotImplementedError

    @abstractmethod
    def update(self, **values: Value) -> Mapping[str, Value | Sequence[Value]]:
        """Give the next value of each state. One that is left out is 0, or for the first ω.

        It may use what `VolatilityModel.news` may.

        Parameters
        ----------
        **values : symbol
            Any of the states and the parameters; the row's error ``e``, its innovation ``z`` and
            its ``w``; and its ``measure``, if the model defines `log_measure`.

        Returns
        -------
        dict
            By state, a value. A list of values is added to that state on each of the next rows.
        """

    def weights(self, **params: float) -> Array:
        """Give the weights of the `weighted` state's past updates, in plain NumPy.

        Parameters
        ----------
        **params : float
            Any of the parameters.

        Returns
        -------
        ndarray
            The weight of each lag, from the first on. Their number must not change.
        """
        raise NotImplementedError

    def log_measure(self, **values: Value) -> Value:
        """Give the expected log of the row's measure, for a model that takes ``measure=``.

        Its error is normal, with the further parameter ``measure.sd``. The equation fills in a
        missing measure, and gives those of the future. Name its parameters ``measure.const`` and
        so on, so that `compare` can leave them out.

        Parameters
        ----------
        **values : symbol
            Any of the parameters, and the row's ``z`` and ``w``.

        Returns
        -------
        symbol
            The expectation.
        """
        raise NotImplementedError

    def initial(self, **values: Value) -> Mapping[str, Value]:
        """Give states that make w equal to ``square``. By default the first holds it alone.

        They stand for the past under ``presample="sample"`` or a number. Otherwise they begin the
        search for the steady state. The `weighted` state's past comes from the errors instead.

        Parameters
        ----------
        **values : symbol
            Any of the parameters, ``square``, and ``intercept``, which is ω plus the regressors.

        Returns
        -------
        dict
            By state, a value. One that is left out is 0.
        """
        square = values["square"]
        return {self.states[0]: np.log(square) if _defines(self, "log_variance") else square}

    @abstractmethod
    def space(self, **params: Value) -> Sequence[Value]:
        """Give the limits of the parameters. That of ω is added.

        Parameters
        ----------
        **params : symbol
            Any of the parameters.

        Returns
        -------
        list
            Linear inequalities, such as ``[a >= 0, b <= 0.9999]``.
        """

    @abstractmethod
    def start(self, **values: Any) -> Mapping[str, Any] | Sequence[Mapping[str, Any]]:
        """Give start values on the unit-variance scale.

        Parameters
        ----------
        **values : float
            Any of ``alpha`` and ``beta``, of a GARCH(1,1) that suits the data; a typical
            ``variance`` and ``measure``; and the orders ``p``, ``o`` and ``q``.

        Returns
        -------
        dict or list of dict
            A value for ω and for each parameter. A number stands for the first of a list, whose
            others start at 0. Several dicts help where the criterion has several maxima.
        """

    @abstractmethod
    def rescale(self, d: float, /, **params: Any) -> Mapping[str, Any]:
        """Give the parameters under which w is d² times as large, and z is divided by d.

        h fixes the scale of z, so only a model that can follow this suits every h. The result is
        checked.

        Parameters
        ----------
        d : float
            The factor.
        **params : float
            Any of the parameters.

        Returns
        -------
        dict
            The new values of those that change, among them ω.
        """

    @property
    def has_measure(self) -> bool:
        return _defines(self, "log_measure")

    def effective_orders(self, p: int, o: int, q: int) -> Orders:
        """Each order moves towards its default while the parameters stay the same. p is not 0."""
        orders = [max(p, 1), o, q]
        for i, default in enumerate((1, 0, 1)):
            while orders[i] != default:
                nearer = orders.copy()
                nearer[i] += 1 if orders[i] < default else -1
                if self.parameters(*nearer) != self.parameters(*orders):
                    break
                orders = nearer
        return orders[0], orders[1], orders[2]

    def with_orders(self, orders: Orders, regressors: int) -> Volatility:
        return States(self, orders, regressors)


class States(Volatility):
    """θ is ω, the model's parameters, those of the regressors, and those named ``measure.*``."""

    def __init__(self, model: StateModel, orders: Orders, regressors: int) -> None:
        own = ["omega", *model.parameters(*orders), *(["measure.sd"] if model.has_measure else [])]
        last = [name for name in own if name.startswith("measure.")]
        first = [name for name in own if name not in last]
        super().__init__(model, orders, regressors, first, last)
        self.states = len(getattr(model, "states", ()))
        self.measure_sd = self.size - 1 if model.has_measure else None
        #: The position of each argument that is a parameter, or the positions of a list of them.
        self._at: dict[str, Any] = {}
        for at, name in [*enumerate(first), *enumerate(last, self.exog.stop)]:
            name, bracket, _ = name.replace(".", "_").partition("[")
            self._at[name] = [*self._at.get(name, ()), at] if bracket else at
        self._require_sound(len(own))
        if model.weighted:
            wanted, self.weighted = arguments_of(model.weights), model.states.index(model.weighted)
            self._of_weights = {k: at for k, at in self._at.items() if {k, "**"} & wanted.keys()}
            self.weights_at = np.hstack([[], *self._of_weights.values()]).astype(int).tolist()
            self.lags = len(self._call(model.weights, self.example().tolist()))

    def _require_sound(self, count: int) -> None:
        """Refuse a model whose attributes do not fit each other. It has `count` parameters."""
        model, name = self.model, self.model.name
        if not 1 <= self.states <= MAX_STATES or isinstance(model.states, str):
            raise ValueError(f"states of {name} must be a list of 1 to {MAX_STATES} names.")
        if _defines(model, "variance") == _defines(model, "log_variance"):
            raise ValueError(f"{name} must define either variance or log_variance.")
        if model.weighted not in (model.states[1:] if _defines(model, "weights") else [None]):
            raise ValueError(
                f"With weights, and only then, {name} must name one of its states after the first "
                "as weighted."
            )
        names = [*model.states, *list(self._at)[1 : len(self._at) - model.has_measure]]
        if len(set(names) - _TAKEN) < len(names) or sum(map(np.size, self._at.values())) < count:
            raise ValueError(
                f"The states and parameters of {name} need names that differ from each other, and "
                f"from {', '.join(sorted(_TAKEN))}."
            )

    @property
    def label(self) -> str:
        label = self.model.name
        if self.model.effective_orders(2, 0, 0) != (1, 0, 1):  # Then p or q has an effect.
            label += f"({self.p},{self.q})"
        return f"{label}, o={self.o}" if self.o else label

    def _call(self, method: Callable[..., Any], theta: Any, *first: Any, **values: Any) -> Any:
        """Call a method of the model with those of the values and parameters that it names."""
        values |= {} if theta is None else _picked(self._at, theta)
        if "**" in (arguments := arguments_of(method)):
            return method(*first, **values)
        wanted = list(arguments)[len(first) :]
        for name in wanted:
            if arguments[name] and name not in values:
                raise ValueError(
                    f"{method.__name__} of {self.model.name} takes {name!r}, but may take only "
                    f"{', '.join(values)}."
                )
        return method(*first, **{name: values[name] for name in wanted if name in values})

    def _by_state(self, found: Mapping[str, Any]) -> dict[int, Any]:
        states = self.model.states
        if not (isinstance(found, Mapping) and set(found) <= set(states)):
            raise TypeError(f"update and initial must return a dict with keys in {states}")
        return {i: found[name] for i, name in enumerate(states) if name in found}

    def x(self, states: Sequence[Value], theta: Any) -> Value:
        method = self.model.log_variance if self.is_log else self.model.variance
        return self._call(method, theta, **dict(zip(self.model.states, states, strict=True)))

    def power(self, theta: Any) -> float:
        return 2 if _defines(self.model, "variance") else 0

    def updates(self, known: Known, theta: Any, before: Before | None) -> Updates:
        values = dict(zip(self.model.states, known.states, strict=True))
        values.update(e=known.e, z=known.z, w=known.w)
        if self.measure_sd:
            values["measure"] = known.measure
        found = self._by_state(self._call(self.model.update, theta, **values))
        lags = {s: new if isinstance(new, list | tuple) else [new] for s, new in found.items()}
        if self.weighted and len(lags.get(self.weighted, ())) != 1:
            raise TypeError(f"update must give one value for {self.model.weighted!r}")
        return {(s, lag): new for s, each in lags.items() for lag, new in enumerate(each, 1)}

    def initial(self, square: Value, intercept: Value, theta: Any) -> list[Value]:
        found = self._call(self.model.initial, theta, square=square, intercept=intercept)
        return [self._by_state(found).get(state, 0.0) for state in range(self.states)]

    def log_measure(self, z: Value, w: Value, theta: Any) -> Value:
        return self._call(self.model.log_measure, theta, z=z, w=w) if self.measure_sd else 0.0

    def weights(self, theta: Array) -> Array:
        return np.asarray(self.model.weights(**_picked(self._of_weights, theta.tolist())), float)

    def space(self, theta: Any) -> list[Value]:
        own = list(self._call(self.model.space, theta))
        return [*own, theta[-1] >= 0] if self.measure_sd else own

    def _with(self, theta: Array, values: Mapping[str, Any]) -> Array:
        """θ with these values. Those of parameters that the orders leave out are dropped."""
        new = theta.copy()
        for name, value in values.items():
            if (at := self._at.get(name.replace(".", "_"))) is not None:
                new[at[: np.size(value)] if isinstance(at, list) else at] = value
        return new

    def rescaled(self, theta: Array, factor: float) -> Array:
        def changed(theta: Array) -> Array:
            return self._with(theta, self._call(self.model.rescale, theta.tolist(), factor**0.5))

        new = changed(theta)
        if self.regressors:  # They are added to ω, so they grow as it does.
            step = np.eye(self.size)[0] * (abs(theta[0]) or 1.0)
            new[self.exog] *= (changed(theta + step)[0] - new[0]) / step[0]
        return new

    def starts(self, pilots: Pilots) -> Array:
        square, orders = pilots.typical.mean_square, {"p": self.p, "o": self.o, "q": self.q}
        data = {"variance": pilots.typical.w * square, "measure": pilots.measure, **orders}
        found = []
        for alpha, beta in zip(pilots.unit_alpha.tolist(), pilots.beta.tolist(), strict=True):
            given = self._call(self.model.start, None, alpha=alpha, beta=beta, **data)
            kinds = map(self._start_of, [given] if isinstance(given, Mapping) else given)
            found.append([self.rescaled(theta, 1 / square) for theta in kinds])
            if not {"alpha", "beta", "**"} & arguments_of(self.model.start).keys():
                break  # Every pilot would give the same starts.
        return np.array(found)

    def _start_of(self, values: Mapping[str, Any]) -> Array:
        values = {"measure_sd": 0.7} | {name.replace(".", "_"): v for name, v in values.items()}
        if missing := [name for name in self._at if name not in values]:
            raise ValueError(f"start of {self.model.name} gives no value for {missing[0]!r}.")
        return self._with(np.zeros(self.size), values)


def _picked(positions: Mapping[str, Any], theta: Any) -> dict[str, Any]:
    return {
        k: [theta[i] for i in at] if isinstance(at, list) else theta[at]
        for k, at in positions.items()
    }


def _defines(model: StateModel, method: str) -> bool:
    return getattr(type(model), method) is not getattr(StateModel, method)
