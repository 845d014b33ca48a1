"""Plots. matplotlib is imported only when one is drawn."""

import textwrap
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..alerts import brief, filtered
from ..estimation.fit import Fit
from ..forecasting import long_run
from ..hfunctions.distributions import as_distribution
from ..inputs.options import whole_number
from ..inputs.specification import Specification
from ..inputs.table import rows_of

_MAX_BARS = 1000
_UNSEEN = "\N{ZERO WIDTH SPACE}"


def volatility(
    fit: Fit, spec: Specification, ax: Any, figsize: Any, label: Any, per_year: Any
) -> Any:
    factor, name, time = _annual(per_year), _plain(spec.sample.name), _time(spec.shown_index)
    e, volatility = fit.path.e[fit.problem.shown], fit.volatility[fit.problem.shown]
    x = _along(ax := _axes(ax, figsize), time)
    _behind(ax, x, factor * np.abs(e), color="0.8", linewidth=0.5, label="|residual|")
    ax.plot(x, factor * volatility, linewidth=1.2, label=_entry(label, "volatility"))
    measure = "Standard deviation" if per_year is None else "Annualised volatility"
    ax.set(title=f"Conditional volatility of {name}", ylabel=f"{measure} of {name}")
    ax.autoscale(axis="y")
    ax.set_ylim(bottom=0)
    _legend(ax)
    return _finish_time(ax, time)


def diagnostics(fit: Fit, spec: Specification, lags: int, fig: Any, figsize: Any) -> Any:
    from statsmodels.tsa.stattools import acf

    z, h = fit.path.z[fit.problem.shown], fit.h
    lags = whole_number("lags", lags, 1, min(len(z) - 1, _MAX_BARS))
    fig = _figure(fig, figsize, (10, 7))
    series, histogram, quantiles, correlogram = fig.subplots(2, 2).ravel()
    time = _time(spec.shown_index)
    series.plot(time, z / np.sqrt(fit.innovations.mean_square), linewidth=0.5)
    series.set(title="Standardised residuals", ylabel="Residual / volatility")
    _finish_time(series, time)

    reach = 1.3 * np.quantile(np.abs(z), 0.995)
    edges, grid = np.linspace(-reach, reach, 61), np.linspace(-reach, reach, 401)
    shares = np.full(len(z), 1 / (len(z) * (edges[1] - edges[0])))
    histogram.hist(z, edges, weights=shares, color="0.75", label="residuals")
    normal = stats.norm(0, z.std())
    reference, name = (h, _plain(h.name)) if h.is_density else (normal, "normal")
    histogram.plot(grid, h(grid) if h.is_density else normal.pdf(grid), label=_entry(None, name))
    histogram.set(title="Innovations on h's scale", xlabel="Innovation", ylabel="Density")
    _legend(histogram)

    expected = as_distribution(reference).quantile((np.arange(len(z)) + 0.5) / len(z))
    quantiles.plot(expected, np.sort(z), ".", markersize=3)
    quantiles.axline((0, 0), slope=1, color="0.4", linewidth=0.8)
    quantiles.set(title=f"Q-Q plot against {name}", xlabel=f"{name} quantile", ylabel="Innovation")

    for shift, values, label in ((-0.2, z, "residuals"), (0.2, np.abs(z), "their size")):
        correlogram.bar(
            np.arange(1, lags + 1) + shift, acf(values, nlags=lags)[1:], 0.4, label=label
        )
    band = 1.96 / np.sqrt(len(z))
    correlogram.axhspan(-band, band, color="0.9", zorder=0, label="95% band")
    correlogram.set(title="Correlogram", xlabel="Lag", ylabel="Autocorrelation")
    correlogram.xaxis.get_major_locator().set_params(integer=True)
    correlogram.legend()
    return fig


def fan(
    spec: Specification,
    forecast: pd.DataFrame,
    intervals: Callable[[float], pd.DataFrame],
    history: int,
    ax: Any,
    figsize: Any,
    label: Any,
) -> Any:
    ax, name, mean = _axes(ax, figsize), _plain(spec.sample.name), forecast["mean"]
    observed = pd.Series(spec.problem.y[spec.problem.shown], spec.shown_index)
    observed = observed.tail(whole_number("history", history, 1))
    past, ahead = _past_and_future(observed.index, mean.index)
    ahead = _along(ax, ahead)
    _behind(ax, _along(ax, past), observed.to_numpy(), color="0.3", linewidth=0.8, label="observed")
    color = _centre(ax, ahead, mean.to_numpy(), label, "mean")
    for alpha, shade in ((0.01, 0.15), (0.05, 0.25), (0.2, 0.35), (0.5, 0.5)):
        lower, upper = intervals(alpha).to_numpy().T
        style = {"color": color, "alpha": shade, "label": f"{1 - alpha:.0%} interval"}
        if len(ahead) > 1:
            ax.fill_between(ahead, lower, upper, linewidth=0, **style)
        else:
            ax.vlines(ahead, lower, upper, linewidth=6, **style)
    if "volatility_lower" in forecast:
        for sign, text in ((1, "±1 volatility, with its error"), (-1, None)):
            _error_band(ax, ahead, mean.to_numpy()[:, None] + sign * _ends(forecast), "C1", text)
    ax.set(title=f"Forecast of {name}, {len(ahead)} periods ahead", ylabel=name)
    ax.margins(y=0.15)
    _legend(ax, ncols=3, loc="upper left", fontsize="small")
    return _finish_time(ax, past)


def volatility_fan(
    spec: Specification,
    observed: pd.Series,
    forecast: pd.DataFrame,
    quantiles: Callable[[list[float]], pd.DataFrame],
    history: int,
    per_year: Any,
    ax: Any,
    figsize: Any,
    label: Any,
) -> Any:
    factor, name = _annual(per_year), _plain(spec.sample.name)
    observed = factor * observed.tail(whole_number("history", history, 1))
    ax, (past, ahead) = _axes(ax, figsize), _past_and_future(observed.index, forecast.index)
    # The bands start from the last volatility, so that even one step has a width on the page.
    x = _along(ax, past[-1:].append(ahead))
    bands = factor * quantiles([0.05, 0.25, 0.5, 0.75, 0.95]).to_numpy()
    bands = np.vstack([np.full(5, observed.iloc[-1]), bands]).T
    [fitted] = ax.plot(_along(ax, past), observed.to_numpy(), "0.3", linewidth=1, label="fitted")
    color = _centre(ax, x, bands[2], label, "median")
    if label is not None:
        fitted.set(color=color, label="_nolegend_")
    for i, (share, shade) in enumerate((("90%", 0.2), ("50%", 0.4))):
        style = {"color": color, "alpha": shade, "label": f"{share} band"}
        ax.fill_between(x, bands[i], bands[-1 - i], linewidth=0, **style)
    has_ends, other = "volatility_lower" in forecast, "C1" if label is None else color
    conditional = forecast.get("residual_variance", forecast["variance"]).to_numpy()
    ax.plot(x[1:], factor * np.sqrt(conditional), "--", color=other, label="root mean variance")
    if has_ends:
        _error_band(ax, x[1:], factor * _ends(forecast), other, "its estimation error")
    earlier = 0 if ax.get_autoscaley_on() else ax.get_ylim()[1]
    ax.set_ylim(0, max(1.2 * max(bands.max(), observed.max()), earlier))  # The mean may explode.
    ylabel = "Standard deviation" if per_year is None else "Annualised volatility"
    ax.set(title=f"Volatility of {name}, {len(ahead)} periods ahead", ylabel=ylabel)
    _legend(ax, ncols=5 - 2 * has_ends, loc="upper left", fontsize="small")
    return _finish_time(ax, past)


def _ends(forecast: pd.DataFrame) -> Any:
    return forecast[["volatility_lower", "volatility_upper"]].to_numpy()


def _error_band(ax: Any, x: Any, ends: Any, color: Any, label: str | None) -> None:
    if len(x) > 1:
        ax.fill_between(x, *ends.T, color=color, alpha=0.35, linewidth=0, label=label)
    else:
        ax.vlines(x, *ends.T, color=color, linewidth=3, label=label)


def _past_and_future(observed: pd.Index, labels: pd.Index) -> tuple[pd.Index, pd.Index]:
    past, ahead = _time(observed), _time(labels)
    if labels.name != "step" and past.dtype.kind == ahead.dtype.kind:
        return past, ahead
    if isinstance(past, pd.DatetimeIndex) and len(past) > 1:
        # The coming dates are unknown, so space them as the recent ones are on average.
        pace = (past[-1] - past[0]) / (len(past) - 1)
        return past, pd.DatetimeIndex([past[-1] + pace * (i + 1) for i in range(len(labels))])
    return pd.RangeIndex(1 - len(past), 1), pd.RangeIndex(1, len(labels) + 1)


def news_impact(
    fit: Fit, spec: Specification, ax: Any, figsize: Any, label: Any, per_year: Any
) -> Any:
    factor, (errors, variances) = _annual(per_year), long_run.news_impact(fit)
    ax, name = _axes(ax, figsize), _plain(spec.sample.name)
    ax.plot(errors, factor**2 * variances, label=_entry(label, None))
    if label is not None:
        _legend(ax)
    ax.axvline(0, color="0.8", linewidth=0.8)
    ax.set(
        title=f"News impact on {name}, from its median volatility",
        xlabel="This period's error",
        ylabel="Next period's variance" + ", annualised" * (per_year is not None),
    )
    return ax.figure


def efficiency(table: pd.DataFrame, own: str, ax: Any, figsize: Any) -> Any:
    ax, values = _axes(ax, figsize), table["relative_variance"][::-1]
    colors = ["C1" if name == own else "C0" for name in values.index]
    names = [_plain(name) + " (this fit)" * (name == own) for name in values.index]
    ax.bar_label(ax.barh(names, values.to_numpy(), color=colors), fmt="%.2f", padding=3)
    ax.margins(x=0.08)
    ax.set(
        title="Efficiency of each h on these residuals",
        xlabel="Variance of the estimates, relative to this fit's",
        ylabel="h",
    )
    return ax.figure


def breaches(
    forecasts: pd.DataFrame,
    case: tuple[str, float, int],
    zones: pd.Series,
    name: str,
    ax: Any,
    figsize: Any,
    label: Any = None,
) -> Any:
    """`zones` has the traffic light of each period, which is shaded unless it is green."""
    (side, level, steps), ax, time = case, _axes(ax, figsize), _time(forecasts.index)
    realized, var = forecasts["realized"].to_numpy(), forecasts["value_at_risk"].to_numpy()
    long, percent, x = side == "long", f"{100 * level:g}%", _along(ax, time)
    hit = realized < -var if long else realized > var
    _behind(ax, x, realized, color="0.75", linewidth=0.5, label=_entry(name, None))
    entry = _entry(label, f"{'−' * long}VaR ({percent})")
    [line] = ax.plot(x, -var if long else var, linewidth=1, label=entry)
    style = {"color": "C3" if label is None else line.get_color(), "markersize": 4}
    ax.plot(x[hit], realized[hit], "v" if long else "^", label="breach", **style)
    if label is None:  # Several runs would shade over each other.
        for zone, color in (("yellow", "gold"), ("red", "C3")):
            if (shaded := (zones == zone).to_numpy()).any():
                band = {"color": color, "alpha": 0.2, "linewidth": 0, "label": f"{zone} zone"}
                until = shaded | np.append(False, shaded[:-1])
                ax.fill_between(x, 0, 1, until, transform=ax.get_xaxis_transform(), **band)
    expected = (1 - level) * np.isfinite(var).sum()
    title = (
        f"{'One' if steps == 1 else steps}-step {percent} value at risk{', short' * (not long)}: "
        f"{hit.sum()} breaches, {expected:.1f} expected"
    )
    # With a label it may be one run of several, to which one count would not belong.
    ax.set(title=title if label is None else title.partition(":")[0], ylabel=_plain(name))
    _legend(ax, ncols=5)
    return _finish_time(ax, time)


def correlation(
    values: pd.Series, usual: float, names: str, ax: Any, figsize: Any, label: Any
) -> Any:
    ax, time = _axes(ax, figsize), _time(values.index)
    (line,) = ax.plot(_along(ax, time), values.to_numpy(), linewidth=1, label=_entry(label, "DCC"))
    style = {"color": line.get_color(), "linestyle": "--", "linewidth": 0.8}
    ax.axhline(usual, **style, label="constant" if label is None else None)
    title = "Conditional correlation" + f" of {_plain(names)}" * (label is None)
    ax.set(title=title, ylabel="Correlation")
    _legend(ax)
    return _finish_time(ax, time)


def _figure(fig: Any, figsize: Any, default: tuple[float, float]) -> Any:
    if fig is not None:
        if figsize is not None:
            raise ValueError("figsize is for a new figure. Leave it out when you pass your own.")
        return fig
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install matplotlib") from error
    return pyplot.figure(figsize=figsize or default, layout="constrained")


def _axes(ax: Any, figsize: Any) -> Any:
    fig = _figure(None if ax is None else ax.figure, figsize, (9, 4))
    return fig.subplots() if ax is None else ax


def _plain(text: str) -> str:
    """Keep matplotlib from reading a name as mathematics."""
    return textwrap.fill(text, 40).replace("$", r"\$")


def _annual(per_year: Any) -> float:
    """What annualises a volatility."""
    if per_year is not None and not (isinstance(per_year, Real) and 0 < float(per_year) < np.inf):
        raise ValueError(f"periods_per_year must be a number such as 252, not {brief(per_year)}.")
    return 1.0 if per_year is None else float(per_year) ** 0.5


def _entry(label: Any, default: str | None) -> str | None:
    """A line's label. matplotlib would leave one that starts with _ out of the legend."""
    text = default if label is None else _plain(str(label))
    return _UNSEEN + text if text and text.startswith("_") else text


def _legend(ax: Any, **style: Any) -> None:
    """A legend with each label once, however many fits have been drawn on the axes."""
    handles: dict[str, Any] = {}
    for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
        handles.setdefault(label, handle)
    for text in ax.legend(list(handles.values()), list(handles), **style).get_texts():
        text.set_text(text.get_text().removeprefix(_UNSEEN))


def _behind(ax: Any, x: Any, y: Any, **style: Any) -> None:
    """Draw the data, behind the lines of any fit that has been drawn before."""
    ax.plot(x, y, zorder=1.9, **style)


def _centre(ax: Any, x: Any, y: Any, label: Any, default: str) -> Any:
    """Draw the middle of a fan, and return the fan's colour. A label takes the next colour."""
    color = {"color": "navy"} if label is None else {}
    [line] = ax.plot(x, y, label=_entry(label, default), **color)
    return "C0" if label is None else line.get_color()


def _time(index: pd.Index) -> pd.Index:
    if (dates := rows_of(index).dates) is not None:
        return dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates
    ordered = index.dtype.kind in "iuf" and index.is_monotonic_increasing
    return index if ordered else pd.RangeIndex(len(index))


def _along(ax: Any, time: pd.Index) -> Any:
    """Dates in the units of an axis on which pandas has drawn."""
    if isinstance(time, pd.DatetimeIndex) and _drawn_by_pandas(ax):
        with filtered("ignore"):  # pandas is retiring periods of business days.
            return np.asarray(ax.convert_xunits(time.tz_localize(None)))
    return time


def _drawn_by_pandas(ax: Any) -> bool:
    """pandas may count the axis in periods, which only its own formatter can read."""
    return type(ax.xaxis.get_major_formatter()).__module__.startswith("pandas.")


def _finish_time(ax: Any, time: pd.Index) -> Any:
    dated = isinstance(time, pd.DatetimeIndex)
    if dated and _drawn_by_pandas(ax):
        ax.autoscale(axis="x", tight=True)  # pandas has fixed the limits at its own data.
    elif dated:
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator(), time.tz))
    ax.set_xlabel("Date" if dated else "Period")
    return ax.figure
