"""One of each kind of object that a user can pickle, and the numbers that each one gives.

Run as a script, this adds to the archive of the present format, ``data/format<N>.zip``, a pickle
and the numbers of each object that it lacks. What an archive holds is never written again. So for a
new kind of result, add one to `build`, say in `NUMBERS` what it must give, and run this.
"""

import copy
import inspect
import json
import pickle
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import sm_garch_h
from sm_garch_h import GARCHH, Custom, HFunction, StudentT, datasets, storage

OIL = datasets.load_wti()[-405:].assign(
    monday=lambda f: 1 * (f.index.day_of_week == 0), day=lambda f: f.index.day_name()
)
OLD, NEW = OIL[:400], OIL[400:]
#: Members whose signatures are those of statsmodels or of Python, and vary with their versions.
INHERITED = {"get", "hessian_factor", "initialize", "load", "t_test_pairwise"}


def hyperbolic(z):
    return -np.sqrt(1 + z**2)


def cauchy_cubed(z):
    return (1 + z**2) ** -3.0


class Secant(HFunction):
    def log_h(self, z):
        return -np.logaddexp(z, -z)


HS = {
    **{
        name: name for name in ("gaussian", "laplace", "logistic", "t", "ged", "polynomial", "auto")
    },
    "fixed_shape": StudentT(5),
    "scipy": stats.hypsecant(),
    "function": cauchy_cubed,
    "custom": Custom(hyperbolic, name="hyperbolic"),
    "subclass": Secant(),
}


def log_t(z, df):
    return stats.t.logpdf(z, df)


def held_alone(models):
    """The built-in h's and these models as a fit hands them out, by the keyword that takes each."""
    y, shaped = OLD["ret"], Custom(log_t, shapes={"df": (6, 3, 50)})
    hs = {**HS, "skewt": "skewt", "adaptive": "adaptive"}
    del hs["scipy"]  # Its pickle depends on the release of scipy.
    return {
        **{("h", name): GARCHH(y, h=h).fit().h for name, h in hs.items()},
        ("h", "shaped"): shaped,
        **{("vol", name): GARCHH(y, vol=name).vol for name in models},
    }


def without_data(results):
    results = copy.deepcopy(results)
    results.remove_data()
    return results


def with_a_failed_column(frame, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*'flat'.* could not be fitted")
        return sm_garch_h.fit_many(frame, **options)


def held_in_other_ways():
    """Panels and formulas whose rows are not simply those of one index of dates."""
    fit_many, y = sm_garch_h.fit_many, OLD["ret"]
    both = pd.DataFrame({"a": y, "b": y * np.linspace(0, 2, len(y)) + y.to_numpy()[::-1]})
    own = {"a": both["a"][20:390], "b": both["b"][:390].drop(y.index[5::40])}
    table, measures = both.reset_index(), (both**2).ewm(alpha=0.5).mean()
    zoned = {"a": both["a"].tz_localize("UTC"), "b": both["b"][9:].tz_localize("UTC")}
    monday, text = OLD[["monday"]], both.rename(lambda day: f"{day:%d.%m.%Y}")
    return {
        "rows_own": fit_many(own, exog=monday),
        "rows_appended": fit_many(own, exog=monday).append(both[390:], monday[390:]),
        "rows_column": fit_many(table, exog_var=monday.to_numpy()),
        "rows_numbered": fit_many(both.to_numpy()[:390]).append(both.to_numpy()[390:]),
        "rows_text": fit_many(text),
        "rows_zoned": fit_many(zoned),
        "rows_measures": fit_many(both[5:], vol="realized", measure=measures.assign(c=1.0)),
        "column": GARCHH.from_formula("ret ~ monday.shift(1)", OLD.reset_index()).fit(),
    }


def build():
    y = OLD["ret"]
    formula = GARCHH.from_formula(
        "ret ~ C(day)", OLD, h="t", lags=1, o=1, variance="monday", mean_method="joint"
    )
    laplace, panel = GARCHH(y, h="laplace").fit(), OLD[["ret"]].assign(late=y[100:], flat=0.0)
    arrays = GARCHH(y, OLD[["monday"]], exog_var=OLD[["monday"]], trend="ct", presample="truncated")
    both = pd.DataFrame({"ret": y, "mixed": y * np.linspace(0, 2, len(y)) + y.to_numpy()[::-1]})
    pair = sm_garch_h.fit_many(both[:390], h="laplace")
    measure = (y**2).ewm(alpha=0.5).mean()
    edited, tagged = laplace.summary(), copy.deepcopy(laplace)
    del edited.tables[0]
    tagged.ticker = tagged.model.ticker = "WTI"
    return {
        "model": GARCHH(y, h="auto", trend="c"),
        "model_formula": formula,
        **{f"results_{name}": GARCHH(y, h=h).fit() for name, h in HS.items()},
        "results_formula": formula.fit(cov_type="HAC", use_t=True),
        "results_regressors": arrays.fit(cov_type="robust"),
        "results_constrained": laplace.model.fit_constrained({"beta[1]": 0.8}),
        "results_filtered": laplace.model.filter(laplace.params),
        "results_appended": GARCHH(y[:390], presample="sample").fit().append(y[390:]),
        "results_extended": GARCHH(y[:350], lags=2, h="t").fit().extend(y[350:]),
        "results_egarch": GARCHH(y, vol="egarch", h="skewt", presample="sample").fit(),
        "results_arma": GARCHH(y, vol="tarch", trend="c", ma=1, in_mean="volatility").fit(),
        "results_adaptive": GARCHH(y, h="adaptive", max_persistence=0.9).fit(),
        "results_tied": GARCHH(y, p=2).fit_constrained("alpha[1] = alpha[2], persistence = 1"),
        "bare": without_data(laplace),
        "bare_formula": without_data(formula.fit()),
        "rescaled": laplace.rescale(),
        "rescaled_bare": without_data(laplace.rescale(StudentT(5))),
        "panel": with_a_failed_column(panel, h="auto", trend="c"),
        "panel_regressors": with_a_failed_column(
            panel, exog=OLD[["monday"]], h=Secant(), mean_method="joint"
        ),
        "dcc": pair.fit_dcc(asymmetric=True, h="t").append(both[390:]),
        "rolling": sm_garch_h.rolling_forecast(GARCHH(y, h="t"), 300, refit_every=50, level=0.9),
        "bootstrap": laplace.bootstrap(20, rng=0),
        "order": sm_garch_h.select_order(y, 2, 1, h="laplace"),
        "stationarity": laplace.stationarity(),
        "prediction": laplace.get_forecast(3, repetitions=200, rng=0),
        "summary": laplace.summary(),
        "summary_edited": edited,
        "table": laplace.summary().tables[1],
        "comparison": sm_garch_h.compare({("a", "b"): laplace, ("a", "c"): tagged}, greek=True),
        "tagged": tagged,
        "results_targeted": GARCHH(y, o=1, h="t", variance_targeting=True).fit(),
        "results_figarch": GARCHH(y, vol=sm_garch_h.FIGARCH(truncation=200), h="t").fit(),
        "results_component": GARCHH(datasets.load_wti()["ret"][-1005:-5], vol="component").fit(),
        "realized": GARCHH(y, vol="realized", measure=measure, h="t").fit(),
        "results_multiplier": GARCHH.from_formula("ret ~ 1", OLD, multiplier="C(day)").fit(),
        **held_in_other_ways(),
        "margins": pair.append(both[390:]),
        "rolling_portfolio": sm_garch_h.rolling_forecast(
            pair.fit_dcc(), 300, refit_every=50, level=0.9, weights=[1, 1]
        ),
    }


def estimates(res):
    return {"params": res.params, "cov": res.cov_params(), "intervals": res.conf_int()}


def bare(res):
    totals = [res.llf, res.aic, res.nobs, res.df_resid, res.tau2]
    return {**estimates(res), "totals": totals, "persistence": [res.persistence, res.half_life]}


def results(res):
    """What was saved, and what comes of forecasting and of appending new rows."""
    regressors = {}
    if "monday" in res.params:
        regressors["exog"] = NEW[["monday"]]
    if "var.monday" in res.params:
        regressors["exog_var"] = NEW[["monday"]]
    if hasattr(res.model, "formula"):
        forecast, later = res.forecast(5, NEW), res.append(NEW)
    else:
        forecast, later = res.forecast(5, **regressors), res.append(NEW["ret"], **regressors)
    return {
        **bare(res),
        "volatility": res.conditional_volatility[-3:],
        "dates": [str(day.date()) for day in res.resid.index[[0, -1]]],
        "forecast": forecast,
        "appended": later.in_sample_risk(0.95)[-5:],
    }


NUMBERS = {
    "model": lambda model: results(model.fit()),
    "results": results,
    "bare": lambda res: {**bare(res), "coefficients": res.summary().tables[1].data},
    "rescaled": lambda res: {**estimates(res), "d": res.scale_factor, "h": res.h.name},
    "panel": lambda panel: {
        **results(panel["late"]),
        "table": np.c_[panel.params, panel.bse, panel.converged],
        "columns": [*panel, *panel.errors],
    },
    "dcc": lambda dcc: {
        "table": np.nan_to_num([dcc.params, dcc.bse]),
        "llf": dcc.llf,
        "forecast": dcc.forecast(2),
        "risk": dcc.risk_contributions([1, 1]),
    },
    "rolling": lambda out: {
        "forecasts": out.forecasts[::20],
        "params": out.params[::20],
        "h": list(out.h[::50]),
        "losses": out.backtest()["statistic"][["breach_rate", "kupiec", "quantile_loss", "qlike"]],
    },
    "table": lambda table: {"text": table.as_text(), "csv": table.as_csv()},
    "comparison": lambda out: {"table": out.to_frame(), "latex": out.as_latex()},
    "tagged": lambda res: {**bare(res), "added": [res.ticker, res.model.ticker]},
    "realized": lambda res: {
        **bare(res),
        "forecast": res.forecast(5),
        "appended": res.append(NEW["ret"], measure=NEW["ret"] ** 2 + 1).in_sample_risk(0.95)[-5:],
    },
    "margins": lambda panel: {"params": panel.params, "risk": panel.risk(0.9, weights=[1, 1])},
    "rows": lambda panel: {
        "params": panel.params,
        "volatility": [res.conditional_volatility.iloc[[0, -1]] for res in panel.values()],
        "labels": [str(label) for res in panel.values() for label in res.resid.index[[0, -1]]],
        "counts": [*(res.nobs for res in panel.values()), len(panel.std_resid.dropna())],
        "correlation": panel.std_resid.corr(),
    },
    "column": lambda res: {"resid": res.append(NEW.reset_index()).resid[-7:]},
    "bootstrap": lambda boot: {"draws": boot.draws, "basic": boot.conf_int(method="basic")},
    "order": lambda out: {
        "table": out.table.astype(float),
        "factor": out.penalty_factor,
        "llf": out.model.fit().llf,
    },
    "stationarity": lambda test: {"values": [test.exponent, test.std_err, test.statistic]},
    "prediction": lambda out: {"table": out.summary_frame(0.1)},
    "summary": lambda out: {"text": out.as_text(), "html": out.as_html(), "csv": out.as_csv()},
}


def numbers(name, saved):
    found = NUMBERS[name.partition("_")[0]](saved)
    return {key: np.asarray(value).tolist() for key, value in found.items()}


def signatures(objects):
    """The parameters of each public function and method, and None for each attribute."""

    def parameters(value):
        if not (inspect.isroutine(value) or inspect.isclass(value)):
            return None
        found = inspect.signature(value).parameters.values()
        return [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found
        ]

    kinds = ("model", "results_t", "rescaled", "panel", "rolling", "bootstrap", "order")
    owners = {name: objects[name] for name in (*kinds, "stationarity", "prediction")}
    found = {name: parameters(getattr(sm_garch_h, name)) for name in sm_garch_h.__all__}
    del found["GARCHHResults"]  # Users get results from a fit, and never construct them.
    for name, owner in {**owners, "h": StudentT(5)}.items():
        for member in (m for m in dir(owner) if not m.startswith("_")):
            found[f"{name}.{member}"] = parameters(getattr(owner, member))
    return found


def write():
    objects = build()
    path = Path(__file__).parents[1] / "data" / f"format{storage.FORMAT}.zip"
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        held = archive.namelist()
        for key in (key for key in objects if f"{key}.pickle" not in held):
            archive.writestr(f"{key}.pickle", pickle.dumps(objects[key]))
            archive.writestr(f"{key}.json", json.dumps(numbers(key, objects[key])))
            print(f"Added {key} to {path.name}.")
        if "signatures.json" not in held:
            archive.writestr("signatures.json", json.dumps(signatures(objects)))


if __name__ == "__main__":
    import saved_objects  # The pickles must name this module, not __main__.

    saved_objects.write()
