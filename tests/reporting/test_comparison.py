"""Fits side by side, and the attributes that statsmodels' users expect."""

import copy
import csv
import io
import pickle
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools import eval_measures
from support import slopes

from sm_garch_h import GARCHH, Custom, compare
from sm_garch_h.reporting import latex as escapes


@pytest.fixture
def fits(y):
    return {
        "plain": GARCHH(y).fit(),
        "<gjr_t>": GARCHH(y, o=1, trend="c", h="laplace").fit(),
        "egarch": GARCHH(y, vol="egarch", h="logistic").fit_constrained({"gamma[1]": 0}),
    }


def test_the_table_is_on_the_unit_variance_scale(fits):
    table = compare(fits)
    assert list(table.params.index) == ["const", "omega", "alpha[1]", "gamma[1]", "beta[1]"]
    frame = table.to_frame()
    for name, res in fits.items():
        usual, column = res.rescale(), frame[name]
        assert_allclose(column.xs("coef", level=1)[usual.params.index], usual.params)
        assert_allclose(column.xs("std err", level=1)[usual.params.index], usual.bse)
        expected = [res.nobs, res.llf, res.aic, res.bic, res.hqic, res.persistence, res.tau2]
        assert_allclose(table.statistics[name], expected)
    assert_allclose(*table.params.loc["alpha[1]"].iloc[:2], atol=0.03)


def test_every_format(fits):
    table = compare(fits, stars=True)
    beta = f"{fits['plain'].params['beta[1]']:.4f}***"
    cells = [cell.text for cell in ElementTree.fromstring(f"<p>{table.as_html()}</p>").iter()]
    assert {beta, "<gjr_t>", "EGARCH(1,1)", "(-)"} <= set(cells)
    latex = table.as_latex()
    assert beta in latex and r"$<$gjr\_t$>$" in latex and latex.isascii()
    assert latex.count(r"\midrule") == 2 and beta in table.as_csv() and beta in str(table)
    assert "*" not in str(compare(list(fits.values()))) and "(3)" in str(compare([*fits.values()]))
    assert str(pickle.loads(pickle.dumps(table))) == str(table)


def test_results_without_their_data(fits):
    bare = copy.deepcopy(fits)
    for res in bare.values():
        res.remove_data()
    assert str(compare(bare)) == str(compare(fits))


def test_what_cannot_be_compared_is_said(fits, y):
    plain, odd = fits["plain"], GARCHH(y, h=Custom(lambda z: -np.sqrt(1 + z**2))).fit()
    assert "Compare" not in str(compare(fits))
    assert "differ in their data" in str(compare([plain, GARCHH(y / 100).fit()]))
    assert "integrates to 1" in str(compare([plain, odd]))
    with pytest.raises(TypeError, match="dict or a list of results"):
        compare([plain.model])


def test_rescaled_results_serve_summary_col(fits):
    usual = [res.rescale() for res in fits.values()]
    extra = {
        name: lambda r, name=name: f"{getattr(r, name):.3f}" for name in ("bic", "persistence")
    }
    text, res = str(summary_col(usual, info_dict=extra)), fits["<gjr_t>"]
    assert f"{res.bic:.3f}" in text and f"{res.persistence:.3f}" in text
    assert [row[0] for row in res.summary().tables[2].data[1:]] == list(res.params.index)


def test_the_attributes_of_generic_and_arima_results(y):
    res = GARCHH(y, trend="c", h="logistic", mean_method="joint", presample="truncated").fit()
    scores = slopes(res.model.loglikeobs, res.params)
    hessian = slopes(res.model.score, res.params)
    assert_allclose(res.score_obsv, scores, atol=1e-6)
    assert_allclose(res.hessv, hessian, rtol=1e-5)
    assert_allclose(res.covjac, np.linalg.inv(scores.T @ scores), rtol=1e-5)
    assert_allclose(res.bsejac**2, res.covjac.diagonal())
    assert_allclose(res.bsejhj, np.linalg.norm(scores @ np.linalg.inv(hessian), axis=0), rtol=1e-5)
    assert_allclose(res.llf_obs.sum(), res.llf)
    assert res.llf_obs.index.equals(y.index[1:])
    for name in ("aic", "aicc", "bic", "hqic"):
        expected = getattr(eval_measures, name)(res.llf, 999, 4)
        assert_allclose([getattr(res, name), res.info_criteria(name)], expected)
    with pytest.raises(ValueError, match="not constant"):
        res.info_criteria("aic", "lutkepohl")
    assert np.isnan(res.model.fit_constrained({"beta[1]": 0.8}).bsejac["beta[1]"])


@pytest.fixture
def journal(y):
    series = {"S&P 500": y, "a name that is much wider than its two columns are": -y[100:] / 100}
    orders = {"GARCH": 0, "GJR": 1}
    fits = {
        (name, model): GARCHH(series[name], trend="c", o=orders[model]).fit()
        for model in orders
        for name in series
    }
    return compare(fits, stars=True, digits=3, t_values=True, greek=True)


def test_tuples_group_the_columns(journal):
    (short, long), lines = journal.params.columns.unique(0), str(journal).splitlines()
    assert list(journal.params[short]) == ["GARCH", "GJR"] and short == "S&P 500"
    assert len({len(line) for line in lines[: lines.index("")]}) == 1
    for name, rule in zip((short, long), re.finditer("-+", lines[2]), strict=True):
        assert lines[1][slice(*rule.span())].strip() == name
        assert lines[3][slice(*rule.span())].split() == ["GARCH", "GJR"]
    head = ElementTree.fromstring(f"<p>{journal.as_html()}</p>").find(".//tr")
    assert [(th.text, th.get("colspan")) for th in head][1:] == [(short, "2"), (long, "2")]
    assert r"\multicolumn{2}{c}{S\&P 500}" in journal.as_latex()
    assert r"\cmidrule(lr){2-3} \cmidrule(lr){4-5}" in journal.as_latex()
    assert next(csv.reader(io.StringIO(journal.as_csv()))) == ["", short, short, long, long]
    assert "differ in their data" in str(journal)
    assert str(pickle.loads(pickle.dumps(journal))) == str(journal)


def test_digits_t_values_and_symbols(journal):
    rows = list(csv.reader(io.StringIO(journal.as_csv())))
    assert [row[0] for row in rows[2:12:2]] == ["μ", "ω", "α₁", "γ₁", "β₁"]
    beta, error = (table.loc["beta[1]"].iloc[0] for table in (journal.params, journal.bse))
    assert [rows[10][1], rows[11][1]] == [f"{beta:.3f}***", f"({beta / error:.2f})"]
    assert_allclose(float(rows[4][3].rstrip("*")), journal.params.loc["omega"].iloc[2], rtol=0.05)
    assert r"$\alpha_1$" in journal.as_latex() and "with t values" in str(journal)


def test_a_negative_estimate_with_stars_is_not_guarded_in_csv(frame):
    text = compare([GARCHH(-frame["ret"], frame["x"]).fit()], stars=True).as_csv()
    assert re.search(r"\nx,-0\.\d+\*\*\*\n", text)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="It needs pdflatex.")
def test_the_latex_compiles(journal, fits, y, tmp_path):
    name = "".join([*escapes._TEXT_COMMANDS, *escapes._SYMBOLS]) + "#%&_{} x²₁² éñçőåș [*]\n\n"
    mixed = compare({("a", "b", name): fits["plain"], "[alone]": fits["egarch"]})
    summary = GARCHH(y, {name: np.arange(len(y)) % 2}).fit().summary()
    parts = [journal.as_latex(), mixed.as_latex(), summary.as_latex()]
    body = "\n".join([*parts, summary.tables[1].as_latex_tabular()])
    source = (
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    )
    (tmp_path / "paper.tex").write_text(source, "ascii")
    command = ["pdflatex", "-halt-on-error", "-draftmode", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout.decode(errors="replace")[-800:]
