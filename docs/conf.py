"""Sphinx's settings, and the pages of the API reference, which follow from the package's names.

Build the manual with ``sphinx-build -W docs docs/_build``. Neither the build nor the pages need a
network.
"""

import inspect
import re
import shutil
import sys
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import sm_garch_h
from sm_garch_h.hfunctions.adaptive import Adaptive

project = "sm_garch_h"
release = sm_garch_h.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]
default_role = "py:obj"
smartquotes = False

# The pages are plain Markdown, so equations are fenced and links use the headings' own anchors.
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3

add_module_names = False
autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_math_renderer = "mathml"  # The default, MathJax, is fetched when a page is read.
html_title = f"sm_garch_h {release}"
html_show_copyright = html_show_sourcelink = False

#: Of the members of an h and of a volatility model, users need only these.
MEMBERS = {
    sm_garch_h.HFunction: "log_h, dlog_h, d2log_h, g1, g2, name, condition",
    sm_garch_h.VolatilityModel: "news, space, start, rescale, name",
    sm_garch_h.StateModel: "parameters, variance, log_variance, update, weights, log_measure, "
    "initial, space, start, rescale, name",
}
#: The sections of the reference. A base class in `MEMBERS` brings its subclasses.
TASKS = {
    "Fit a model": "GARCHH GARCHHResults Summary datasets.load_wti",
    "Choose h": "HFunction tau2 tau2_bound scale_factor",
    "Choose a volatility model": "VolatilityModel StateModel range_variance select_order "
    "OrderSelection",
    "Test and tabulate estimates": "RescaledResults Bootstrap Stationarity compare Comparison",
    "Forecast and backtest": "Prediction rolling_forecast RollingForecast compare_forecasts",
    "Fit many series, and portfolios": "fit_many PanelResults DCCResults",
    "Simulate": "simulate lyapunov_exponent",
    "Report a problem": "show_versions",
}
#: Members that come from these classes are left out.
FOREIGN_BASES = "object, Mapping, GenericLikelihoodModel, LikelihoodModel, Model"
#: Members that are there only because statsmodels' classes have them.
UNUSED = "initialize, expandparams, reduceparams, hessian_factor, normalized_cov_params"


def exported():
    """The public classes and functions, by the name under which users import them."""
    found = {}
    for name in sm_garch_h.__all__:
        value = getattr(sm_garch_h, name)
        if inspect.ismodule(value):
            found |= {f"{name}.{inner}": getattr(value, inner) for inner in value.__all__}
        elif callable(value):
            found[name] = value
    return found


def is_ours(value):
    return str(getattr(value, "__module__", "")).startswith("sm_garch_h")


def returned_by(value):
    """The package's classes that a function, or a class's public methods, say they return."""
    if inspect.isclass(value):
        if issubclass(value, tuple(MEMBERS)):
            return
        for name, method in inspect.getmembers(value, callable):
            if is_ours(method) and not name.startswith("_") and name != "load":
                yield from returned_by(method)
        return
    annotation = value.__annotations__.get("return")
    if isinstance(annotation, str):
        annotation = getattr(sys.modules[value.__module__], annotation, None)
    for cls in (annotation, *getattr(annotation, "__args__", ())):
        if inspect.isclass(cls) and is_ours(cls):
            yield cls


def returned():
    """The classes that users get back and never import. `Adaptive` comes as ``res.h``."""
    public = list(exported().values())
    known = [*public, Adaptive]
    for value in known:  # The list grows as it is read.
        known += [cls for cls in dict.fromkeys(returned_by(value)) if cls not in known]
    return {cls.__name__: cls for cls in known[len(public) :]}


def entry(name, value):
    """The page of one class or function."""
    module = "sm_garch_h" if name in exported() else value.__module__
    module, _, short = f"{module}.{name}".rpartition(".")
    kind = "class" if inspect.isclass(value) else "function"
    lines = [name, "=" * len(name), "", f".. currentmodule:: {module}", ""]
    lines += [f".. auto{kind}:: {short}"]
    if value in MEMBERS:
        lines += [f"   :members: {MEMBERS[value]}"]
    elif kind == "class" and not issubclass(value, tuple(MEMBERS)):
        lines += ["   :members:", f"   :inherited-members: {FOREIGN_BASES}"]
        lines += [f"   :exclude-members: {UNUSED}"]
    return "\n".join(lines) + "\n"


def tasks():
    """The names in the reference, under the task that each serves."""
    values, found = exported() | returned(), {}
    for title, names in TASKS.items():
        bases = tuple(values[name] for name in names.split() if values.get(name) in MEMBERS)
        more = (n for n, v in values.items() if inspect.isclass(v) and issubclass(v, bases))
        found[title] = {name: values[name] for name in (*names.split(), *more)}
    return found


def write_reference(app):
    """Write a page for each name into reference/."""
    folder = Path(app.srcdir, "reference")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name, value in (exported() | returned()).items():
        (folder / f"{name}.rst").write_text(entry(name, value), "utf-8")


def list_reference(app, page, source):
    """Add the tables of those pages to api.md."""
    if page != "api":
        return
    lines = [source[0]]
    for title, values in tasks().items():
        names = {
            n: inspect.getdoc(v).splitlines()[0].replace("|", r"\|") for n, v in values.items()
        }
        lines += [f"## {title}", "", "| Name | Purpose |", "|---|---|"]
        lines += [f"| [`{name}`](reference/{name}.rst) | {text} |" for name, text in names.items()]
        lines += ["", "```{toctree}", ":hidden:", *(f"reference/{name}" for name in names), "```"]
    source[0] = "\n".join(lines)


def hide_constructor(app, what, name, value, options, signature, returns):
    """Users never construct results, so their arguments are not shown."""
    if what == "class" and (value is sm_garch_h.GARCHHResults or value in returned().values()):
        return "", None


def escape_bars(app, what, name, value, options, lines):
    """In our docstrings |z| is an absolute value, which reST would take for a substitution."""
    if is_ours(getattr(value, "fget", value)):
        for i, line in enumerate(lines):
            if not line.lstrip().startswith((">>>", "...")):
                lines[i] = re.sub(r"(``.*?``|:math:`.*?`)|\|", lambda m: m[1] or r"\|", line)


def write_math(writer, node):
    """Write a formula as MathML, which browsers draw themselves."""
    writer.body.append(tex2mathml(node.astext(), as_block=isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_math, None), (write_math, None))
    app.connect("builder-inited", write_reference)
    app.connect("source-read", list_reference)
    app.connect("autodoc-process-signature", hide_constructor, priority=100)
    app.connect("autodoc-process-docstring", escape_bars, priority=100)
