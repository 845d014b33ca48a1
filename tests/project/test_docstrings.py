"""Every public name has a valid numpydoc docstring, real types, and examples that run."""

import doctest
import inspect
import re

import pytest
from numpydoc.validate import Validator, validate

import sm_garch_h
from sm_garch_h import results
from sm_garch_h.jobs import compare as comparison
from sm_garch_h.jobs import order
from sm_garch_h.jobs.rolling import forecast as rolling

#: Classes that users get back, and never construct.
RETURNED = [
    results.GARCHHResults,
    results.bootstrap.Bootstrap,
    sm_garch_h.DCCResults,
    results.prediction.Prediction,
    results.estimates.RescaledResults,
    results.stationarity.Stationarity,
    results.summary.Summary,
    comparison.Comparison,
    order.OrderSelection,
    sm_garch_h.PanelResults,
    rolling.RollingForecast,
]
H_MEMBERS = ["log_h", "dlog_h", "d2log_h", "g1", "g2", "name", "condition"]
# Optional sections, and the summary on the line after the quotes.
OPTIONAL = {"ES01", "EX01", "SA01", "GL01", "GL02"}


def public():
    exported = [getattr(sm_garch_h, name) for name in sm_garch_h.__all__]
    for value in [*filter(callable, exported), sm_garch_h.datasets.load_wti, *RETURNED[1:]]:
        yield f"{value.__module__}.{value.__name__}", value
    bases = [base for cls in RETURNED for base in cls.__mro__[1:]]
    bases = dict.fromkeys(base for base in bases if base.__module__.startswith("sm_garch_h"))
    for cls in (sm_garch_h.GARCHH, *bases, *RETURNED):
        for name in (name for name in vars(cls) if not name.startswith("_")):
            if callable(value := getattr(cls, name)) or isinstance(value, property):
                yield f"{cls.__module__}.{cls.__name__}.{name}", value
    for name in H_MEMBERS:
        yield f"sm_garch_h.HFunction.{name}", getattr(sm_garch_h.HFunction, name)


PUBLIC = dict(public())


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_is_valid_and_its_examples_run(name, monkeypatch):
    # Public classes name the package as their module, so inspect cannot find their source lines.
    monkeypatch.setattr(Validator, "source_file_def_line", None)
    value = PUBLIC[name]
    allowed = OPTIONAL | ({"PR01"} if value in RETURNED else set())
    assert not [error for error in validate(name)["errors"] if error[0] not in allowed]
    test = doctest.DocTestParser().get_doctest(value.__doc__, {}, name, None, None)
    assert not doctest.DocTestRunner().run(test).failed


@pytest.mark.parametrize("name", [n for n, value in PUBLIC.items() if inspect.isroutine(value)])
def test_the_signature_has_real_types(name):
    source = inspect.getsource(PUBLIC[name]).partition('"""')[0]
    assert "->" in source and not re.search(r"(?<![*\w])\w+: Any\b|-> Any\b", source)


def test_help_prints_short_signatures():
    callables = {name: value for name, value in PUBLIC.items() if callable(value)}
    lengths = {name: len(str(inspect.signature(value))) for name, value in callables.items()}
    assert max(lengths.values()) <= 1000
