"""What the summary says, and that names stay text in each format."""

import csv
import io
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import stats
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable
from support import notes

from sm_garch_h import GARCHH, Custom, simulate

NAMES = ["<b>x</b>", "a,b", "=1+1", r"\x{~}_%"]


@pytest.fixture
def awkward(y):
    exog = dict(zip(NAMES, np.random.default_rng(0).normal(size=(4, len(y))), strict=True))
    model = GARCHH(y.rename("^GSPC"), exog, h="laplace")
    return model.fit_constrained({"<b>x</b>": 0.0}).summary()


def test_contents(oil):
    res = GARCHH(oil["ret"] / 100, h="laplace").fit()
    text = notes(res)
    for part in (
        "GARCH(1,1)", "Laplace", "E|ε| = 1", "0.7855", "backcast", "asymptotic", "Converged: yes",
        "omega 2.802e-06 5.068e-07", "unit-variance scale", "omega 5.002e-06", f"{res.aic:.3f}",
    ):  # fmt: skip
        assert part in text
    assert isinstance(res.summary(), Summary) and "[2]" not in text
    tables, _, note = str(res.summary()).partition("\n\n")
    assert {len(line) for line in tables.splitlines()} == {78} and "robust" in note


def test_arguments(y):
    text = str(GARCHH(y).fit().summary("why", ["w", "a", "b"], "Mine", alpha=0.1))
    assert all(part in text for part in ("why", "\nw ", "Mine", "[0.05"))
    assert "unit-variance" not in text and "Notes" not in text


def test_a_better_h_and_heavy_tails_are_mentioned():
    y = simulate(0.05, 0.03, 0.85, 5000, dist=stats.t(2.5), rng=0)
    assert re.search(r"StudentT\(.*would cut the variance", notes(GARCHH(y).fit()))
    text = notes(GARCHH(y, h="t").fit())
    assert "too heavy for the unit-variance scale" in text and "would cut" not in text


def test_html(awkward):
    page = ElementTree.fromstring(f"<div>{awkward._repr_html_()}</div>")
    cells = [element.text for element in page.iter()]
    assert {"^GSPC", *NAMES} <= set(cells) and page.find(".//b") is None
    assert any("not estimated: <b>x</b>" in (cell or "") for cell in cells)


def test_csv(awkward):
    rows = {row[0]: row for row in csv.reader(io.StringIO(awkward.as_csv()))}
    assert len(rows["a,b"]) == len(rows["'=1+1"]) == 7 and "=1+1" not in rows
    assert float(rows["beta[1]"][1]) > 0.5


def test_latex(awkward):
    text = awkward.as_latex()
    assert r"\textasciicircum{}GSPC" in text and r"not estimated: $<$b$>$x$<$/b$>$" in text
    assert r"\textbackslash{}x\{\textasciitilde{}\}\_\%" in text and text.isascii()


def test_extra_text_and_tables_are_in_every_format(y):
    summary = GARCHH(y).fit_constrained({"beta[1]": 0.8}).summary()
    summary.add_extra_txt(["Source: <EIA>"])
    summary.tables.append(SimpleTable([["first", "second"]], title="Mine"))
    texts = summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()
    for text in texts:
        assert all(part in text for part in ("Source: ", "EIA", "not estimated", "second"))
    assert "<EIA>" not in texts[1] + texts[2]
    summary.extra_txt = "Only this"
    assert "Only this" in summary.as_html() and "not estimated" not in summary.as_html()


@pytest.mark.parametrize("length", [30, 60, 300])
def test_long_names_do_not_break_the_summary(y, length):
    name = ("hyperbolic " * 30)[:length].strip()
    res = GARCHH(y, h=Custom(lambda z: -np.sqrt(1 + z**2), name=name)).fit()
    for summary in (res.summary(), res.summary(title=name), res.rescale().summary()):
        lines = str(summary).partition("\n\n")[0].splitlines()
        assert len({len(line) for line in lines[1:]}) == 1 and "hyperbolic" in str(summary)
        assert name in summary.as_csv()
    assert length < 40 or max(map(len, str(res.summary()).splitlines())) == 78
