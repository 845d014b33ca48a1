"""Plots. matplotlib is imported only when one is drawn.

A `label` names one of several fits that share the axes, and gives its lines a colour of their own.
A Series that is drawn has the name of the user's series.
"""

import textwrap
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._typing import Array
from ..alerts import brief, filtered
from ..hfunctions.base import HFunction
from ..hfunctions.distributions import as_distribution
from ..inputs.table import rows_of

#: matplotlib leaves a label out of the legend if it starts with _, and not with this.
_INVISIBLE = "\N{ZERO WIDTH SPACE}"
#: The data lie behind the lines of any fit that was drawn before. Those have a zorder of 2.
_BEHIND = 1.9
_FAN_LEGEND = {"ncols": 3, "loc": "upper left", "fontsize": "small"}


def volatility(errors: pd.Series, fitted: pd.Series, ax: Any, label: Any, per_year: Any) -> Any:
    factor, x = _annual(per_year), _time_axis(ax, _time(fitted.index))
    ax.plot(x, factor * errors.abs(), "0.8", linewidth=0.5, zorder=_BEHIND, label="|residual|")
    ax.plot(x, factor * fitted, linewidth=1.2, label=_entry(label, "volatility"))
    ax.autoscale(axis="y")
    ax.set_ylim(bottom=0)
    return _finish(ax, f"Conditional volatility of {_plain(fitted.name)}", _unit(per_year))


def diagnostics(resid: pd.Series, z: Any, h: HFunction, lags: int, fig: Any, figsize: Any) -> Any:
    """`resid` are the standardised residuals, and `z` the innovations on h's scale."""
    from statsmodels.tsa.stattools import acf

    fig = _figure(fig, figsize, (10, 7))
    series, histogram, quantiles, correlogram = fig.subplots(2, 2).ravel()
    series.plot(_time_axis(series, _time(resid.index)), resid, linewidth=0.5)
    series.set(title="Standardised residuals", ylabel="Residual / volatility")

    normal, name = stats.norm(0, z.std()), _plain(h.name) if h.is_density else "normal"
    grid = 1.3 * np.quantile(np.abs(z), 0.995) * np.linspace(-1, 1, 421)
    edges = grid[::7]
    weights = np.full(len(z), 1 / (len(z) * (edges[1] - edges[0])))
    histogram.hist(z, edges, weights=weights, color="0.75", label="residuals")
    histogram.plot(grid, h(grid) if h.is_density else normal.pdf(grid), label=_entry(None, name))
    histogram.set_xlabel("Innovation")
    _finish(histogram, "Innovations on h's scale", "Density")

    reference = as_distribution(h if h.is_density else normal)
    quantiles.plot(reference.quantile((np.arange(len(z)) + 0.5) / len(z)), np.sort(z), ".", ms=3)
    quantiles.axline((0, 0), slope=1, color="0.4", linewidth=0.8)
    quantiles.set(title=f"Q-Q plot against {name}", xlabel=f"{name} quantile", ylabel="Innovation")

    x, band = np.arange(1, lags + 1), 1.96 / np.sqrt(len(z))
    correlogram.bar(x - 0.2, acf(z, nlags=lags)[1:], 0.4, label="residuals")
    correlogram.bar(x + 0.2, acf(np.abs(z), nlags=lags)[1:], 0.4, label="their size")
    correlogram.axhspan(-band, band, color="0.9", zorder=0, label="95% band")
    correlogram.locator_params("x", integer=True)
    correlogram.set_xlabel("Lag")
    return _finish(correlogram, "Correlogram", "Autocorrelation")


def fan(observed: pd.Series, prediction: Any, ax: Any, label: Any) -> Any:
    """`prediction` is what `get_forecast` returns."""
    table, name = prediction.summary_frame(), _plain(observed.name)
    x = _time_axis(ax, _continued(observed.index, table.index))
    past, ahead = x[: len(observed)], x[len(observed) :]
    ax.plot(past, observed, "0.3", linewidth=0.8, zorder=_BEHIND, label="observed")
    color = _centre(ax, ahead, table["mean"], label, "mean")
    for alpha, opacity in ((0.01, 0.15), (0.05, 0.25), (0.2, 0.35), (0.5, 0.5)):
        _band(ax, ahead, prediction.conf_int(alpha), color, opacity, f"{1 - alpha:.0%} interval")
    if "volatility_lower" in table:
        for sign in (1, -1):
            ends = table[["mean"]].to_numpy() + sign * _error_bounds(table)
            _band(ax, ahead, ends, "C1", 0.35, "±1 volatility, with its error")
    ax.margins(y=0.15)
    return _finish(ax, f"Forecast of {name}, {len(ahead)} periods ahead", name, **_FAN_LEGEND)


def volatility_fan(
    fitted: pd.Series, prediction: Any, table: pd.DataFrame, ax: Any, label: Any, per_year: Any
) -> Any:
    """`table` is the prediction's, with any interval of the conditional volatility."""
    factor, x = _annual(per_year), _time_axis(ax, _continued(fitted.index, table.index))
    # The bands start from the last volatility, so that even one step has a width on the page.
    past, ahead = x[: len(fitted)], x[len(fitted) - 1 :]
    quantiles = prediction.volatility_quantiles([0.05, 0.25, 0.5, 0.75, 0.95]).to_numpy()
    bands = factor * np.insert(quantiles, 0, fitted.iloc[-1], axis=0)
    [line] = ax.plot(past, factor * fitted, "0.3", linewidth=1, label="fitted")
    color, accent = _centre(ax, ahead, bands[:, 2], label, "median"), "C1"
    if label is not None:
        line.set(color=color, label="_nolegend_")
        accent = color
    _band(ax, ahead, bands[:, [0, 4]], color, 0.2, "90% band")
    _band(ax, ahead, bands[:, [1, 3]], color, 0.4, "50% band")
    variance = table.get("residual_variance", table["variance"])
    ax.plot(ahead[1:], factor * np.sqrt(variance), "--", color=accent, label="root mean variance")
    if "volatility_lower" in table:
        _band(ax, ahead[1:], factor * _error_bounds(table), accent, 0.35, "its estimation error")
    # The mean variance may explode, so it has no say in the limits. An earlier fit's limits do.
    earlier = 0 if ax.get_autoscaley_on() else ax.get_ylim()[1]
    ax.set_ylim(0, max(1.2 * bands.max(), 1.2 * factor * fitted.max(), earlier))
    title = f"Volatility of {_plain(fitted.name)}, {len(table)} periods ahead"
    return _finish(ax, title, _unit(per_year), **_FAN_LEGEND)


def news_impact(curve: tuple[Array, Array], name: str, ax: Any, label: Any, per_year: Any) -> Any:
    errors, variances = curve
    ax.plot(errors, _annual(per_year) ** 2 * variances, label=_entry(label, ""))
    ax.axvline(0, color="0.8", linewidth=0.8)
    ax.set_xlabel("This period's error")
    ylabel = "Next period's variance" + ("" if per_year is None else ", annualised")
    return _finish(ax, f"News impact on {_plain(name)}, from its median volatility", ylabel)


def efficiency(table: pd.DataFrame, own: str, ax: Any) -> Any:
    for name, value in table["relative_variance"][::-1].items():
        text, color = (f"{name} (this fit)", "C1") if name == own else (name, "C0")
        ax.bar_label(ax.barh(_plain(text), value, color=color), fmt="%.2f", padding=3)
    ax.set(xmargin=0.08, xlabel="Variance of the estimates, relative to this fit's")
    return _finish(ax, "Efficiency of each h on these residuals", "h")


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
    side, level, steps = case
    sign, prefix, marker = (-1, "−", "v") if side == "long" else (1, "", "^")
    realized, var = forecasts["realized"].to_numpy(), forecasts["value_at_risk"].to_numpy()
    ax, hit, percent = axes(ax, figsize), sign * realized > var, f"{100 * level:g}%"
    x = _time_axis(ax, _time(forecasts.index))
    ax.plot(x, realized, "0.75", linewidth=0.5, zorder=_BEHIND, label=_entry(name, ""))
    [line] = ax.plot(x, sign * var, linewidth=1, label=_entry(label, f"{prefix}VaR ({percent})"))
    color = "C3" if label is None else line.get_color()
    ax.plot(x[hit], realized[hit], marker, color=color, markersize=4, label="breach")
    title = f"{steps}-step {percent} value at risk, {side}"
    if label is None:  # One run's count and zones would not hold for the others on the axes.
        title += f": {hit.sum()} breaches, {(1 - level) * np.isfinite(var).sum():.1f} expected"
        for zone, color in (("yellow", "gold"), ("red", "C3")):
            if (shaded := zones == zone).any():
                style = {"color": color, "alpha": 0.2, "linewidth": 0, "label": f"{zone} zone"}
                until = shaded | shaded.shift(fill_value=False)
                ax.fill_between(x, 0, 1, until, transform=ax.get_xaxis_transform(), **style)
    return _finish(ax, title, _plain(name), ncols=5)


def correlation(
    values: pd.Series, usual: float, names: str, ax: Any, figsize: Any, label: Any
) -> Any:
    ax = axes(ax, figsize)
    x = _time_axis(ax, _time(values.index))
    [line] = ax.plot(x, values, linewidth=1, label=_entry(label, "DCC"))
    entry, pair = ("constant", f" of {_plain(names)}") if label is None else (None, "")
    ax.axhline(usual, color=line.get_color(), linestyle="--", linewidth=0.8, label=entry)
    return _finish(ax, f"Conditional correlation{pair}", "Correlation")


def axes(ax: Any, figsize: Any) -> Any:
    """The user's axes, or those of a new figure."""
    fig = _figure(None if ax is None else ax.figure, figsize, (9, 4))
    return fig.subplots() if ax is None else ax


def _figure(fig: Any, figsize: Any, default: tuple[float, float]) -> Any:
    if fig is not None:
        if figsize is not None:
            raise ValueError("figsize is only for a new figure. Leave it out.")
        return fig
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install matplotlib") from error
    return pyplot.figure(figsize=figsize or default, layout="constrained")


def _finish(ax: Any, title: str, ylabel: str, **legend: Any) -> Any:
    """Name the axes, add a legend that has each label once, and return the figure."""
    ax.set(title=title, ylabel=ylabel)
    handles, labels = ax.get_legend_handles_labels()
    if unique := list(dict.fromkeys(labels)):
        firsts = [handles[labels.index(label)] for label in unique]
        for text in ax.legend(firsts, unique, **legend).get_texts():
            text.set_text(text.get_text().removeprefix(_INVISIBLE))
    return ax.figure


def _plain(text: Any) -> str:
    """Wrap a long name, and keep matplotlib from reading it as mathematics."""
    return textwrap.fill(str(text), 40).replace("$", r"\$")


def _entry(label: Any, default: str) -> str:
    """A line's entry in the legend."""
    text = default if label is None else _plain(label)
    return _INVISIBLE + text if text.startswith("_") else text


def _annual(per_year: Any) -> float:
    """The factor that annualises a volatility."""
    if per_year is not None and not (isinstance(per_year, Real) and 0 < float(per_year) < np.inf):
        raise ValueError(f"periods_per_year must be a number such as 252, not {brief(per_year)}.")
    return float(per_year or 1) ** 0.5


def _unit(per_year: Any) -> str:
    return "Standard deviation" if per_year is None else "Annualised volatility"


def _centre(ax: Any, x: Any, y: Any, label: Any, default: str) -> Any:
    """Draw the middle of a fan, and return the colour for its bands."""
    [line] = ax.plot(x, y, color="navy" if label is None else None, label=_entry(label, default))
    return "C0" if label is None else line.get_color()


def _band(ax: Any, x: Any, ends: Any, color: Any, opacity: float, label: str) -> None:
    """Shade between two columns. A single step has no width, so it gets a thick line."""
    draw, width = (ax.fill_between, 0) if len(x) > 1 else (ax.vlines, 6)
    draw(x, *np.asarray(ends).T, color=color, alpha=opacity, linewidth=width, label=label)


def _error_bounds(forecast: pd.DataFrame) -> Array:
    return forecast[["volatility_lower", "volatility_upper"]].to_numpy()


def _time(index: pd.Index) -> pd.Index:
    """The rows' dates, or else their labels if those are rising numbers, or else their places."""
    if (dates := rows_of(index).dates) is not None:
        return dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates
    is_ordered = index.dtype.kind in "iuf" and index.is_monotonic_increasing
    return index if is_ordered else pd.RangeIndex(len(index))


def _continued(observed: pd.Index, forecast: pd.Index) -> pd.Index:
    """The times of the last rows, followed by those of the forecast."""
    past, ahead = _time(observed), _time(forecast)
    if forecast.name != "step" and past.dtype.kind == ahead.dtype.kind:
        return past.append(ahead)
    if isinstance(past, pd.DatetimeIndex) and len(past) > 1:
        # The coming dates are unknown, so they are spaced as the recent ones are on average.
        return past.append(past[-1] + past.diff().mean() * pd.RangeIndex(1, len(ahead) + 1))
    return pd.RangeIndex(1 - len(past), len(ahead) + 1)


def _time_axis(ax: Any, time: pd.Index) -> Any:
    """Set the horizontal axis up for these times, and return them in its units."""
    from matplotlib.dates import ConciseDateFormatter

    ax.set_xlabel("Date" if isinstance(time, pd.DatetimeIndex) else "Period")
    if not isinstance(time, pd.DatetimeIndex):
        return time
    if type(ax.xaxis.get_major_formatter()).__module__.startswith("pandas."):
        # pandas has drawn here. It has fixed the limits, and may count the axis in periods.
        ax.autoscale(axis="x", tight=True)
        with filtered("ignore"):  # It warns that it is retiring periods of business days.
            return np.asarray(ax.convert_xunits(time.tz_localize(None)))
    ax.xaxis_date(time.tz)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator(), time.tz))
    return time
