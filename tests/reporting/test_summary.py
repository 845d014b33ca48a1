"""What the summary says, and that names stay text in each format."""

import copy
import csv
import io
import pickle
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import stats
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable
from support import notes

from sm_garch_h import GARCHH, Custom, VolatilityModel, simulate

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
    assert isinstance(res.summary(), Summary) and "Notes" not in text
    assert {len(line) for line in str(res.summary()).splitlines()} == {78}


@pytest.mark.parametrize("h", ["gaussian", "t"])
def test_the_second_table_has_the_usual_scale_and_robust_errors(y, h):
    model = GARCHH(y, trend="c", h=h)
    res, robust = model.fit(), model.fit(cov_type="robust").rescale()
    res.remove_data()
    first, second = (np.array(t.data)[1:, 1:3].astype(float).T for t in res.summary().tables[1:])
    assert np.allclose(first, [res.params, res.bse], 1e-3)
    assert np.allclose(second, [robust.params, robust.bse], 1e-3)
    assert ("with HAC errors" in notes(model.fit(cov_type="HAC"))) == (h == "t")


def test_arguments(y):
    text = str(GARCHH(y).fit().summary("why", ["w", "a", "b"], "Mine", alpha=0.1))
    assert all(part in text for part in ("why", "\nw ", "Mine", "[0.05"))
    assert text.count("\nw ") == 2 and "Notes" not in text


def test_heavy_tails_are_mentioned():
    y = simulate(0.05, 0.03, 0.85, 5000, dist=stats.t(2.5), rng=0)
    assert "the Gaussian standard errors are too small" in notes(GARCHH(y).fit())
    assert "errors for omega and the alphas are too small" in notes(GARCHH(y, h="t").fit())


def test_an_estimate_on_the_boundary_gets_no_test_in_any_table(y):
    res = GARCHH(y, p=2, h="laplace").filter([0.05, 0.05, 0.0, 0.85])
    assert list(res.on_boundary) == [False, False, True, False]
    for table in (*res.summary().tables[1:], res.rescale().summary().tables[1]):
        assert table.data[3][3:] == ["-", "boundary", "-", "-"] and "-" not in table.data[1]


def test_results_hand_out_series_of_their_own(y):
    res, other = (GARCHH(part).fit() for part in (y, y[500:]))
    params, before = res.params, list(res.params)
    assert list(other.params) != before and list(res.bse) != before and list(params) == before
    params.iloc[0], params.index.name = -1.0, "mine"
    assert list(res.params) == before and res.params.index.name is None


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


def formats(summary):
    return summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()


def test_every_format_shows_the_tables_as_they_stand(y):
    summary = GARCHH(y, h="laplace").fit().summary()
    del summary.tables[0], summary.tables[0][1]
    summary.tables[0][1][0].data, summary.tables[1].title = "a much longer name", "Usual"
    summary.tables.insert(0, SimpleTable([[0.123456]], ["mine"], data_fmts=["%.2f"]))
    for shown in (summary, pickle.loads(pickle.dumps(summary)), copy.deepcopy(summary)):
        for text in formats(shown):
            assert "Dep. Var" not in text and text.count("omega") == 1 and "0.1234" not in text
            assert text.index("0.12") < text.index("a much longer name") < text.index("Usual")
    summary.tables.clear()
    assert not any("coef" in text for text in formats(summary))


@pytest.mark.parametrize("given", [False, True])
def test_one_table_alone_keeps_names_as_text(awkward, given):
    table, options = awkward.tables[1], {"header_align": "c"} if given else {}
    assert "<b>" not in table.as_html(**options) and "&lt;b&gt;" in table._repr_html_(**options)
    assert r"\textbackslash{}x\{\textasciitilde{}\}\_\%" in table.as_latex_tabular(**options)
    rows = {row[0].strip(): row for row in csv.reader(io.StringIO(table.as_csv(**options)))}
    assert len(rows["'=1+1"]) == 7 and "a,b" in rows
    assert pickle.loads(pickle.dumps(table)).data == table.data


@pytest.mark.parametrize("name", ["a\rb", "a\nb", 'a"b', "a\r\nb"])
def test_a_line_break_stays_in_its_cell(y, name):
    summary = GARCHH(y, {name: np.arange(len(y)) % 2}).fit().summary()
    rows = list(csv.reader(io.StringIO(summary.as_csv(), newline="")))
    assert [len(row) for row in rows if row[0] == name] == [7, 7]
    assert {len(line) for line in str(summary.tables[1]).splitlines()} == {78}


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("Δx", r"$\Delta$x"),
        ("σ²₋₁", r"$\sigma^2 {}_{-1}$"),
        ("µΑ", r"$\mu A$"),
        ("Café €", r"Caf\'{e} \texteuro{}"),
        ("a--b ≠", r"a-{}-b $\neq$"),
    ],
)
def test_other_alphabets_in_latex(y, name, written):
    assert written in GARCHH(y.rename(name)).fit().summary().as_latex()


def test_a_script_that_latex_lacks_is_kept_with_a_warning(y):
    summary = GARCHH(y.rename("日経 й")).fit().summary()
    with pytest.warns(UserWarning, match="xelatex"):
        assert "日経 й" in summary.as_latex()
    assert "日経" in summary._repr_latex_()


@pytest.mark.parametrize(
    "call",
    [
        lambda y: GARCHH(y).fit(y),
        lambda y: GARCHH(y).fit(list(y)),
        lambda y: GARCHH(y).filter(y.to_dict()),
        lambda y: GARCHH(y, p=list(y)),
        lambda y: GARCHH(y, h=list(y)),
        lambda y: GARCHH(y, vol=list(y)),
        lambda y: GARCHH(y, trend="c" * 5000),
        lambda y: GARCHH(y, variance_targeting=list(y)),
        lambda y: GARCHH(y).fit().forecast(interval=list(y)),
        lambda y: GARCHH(y.to_csv()),
        lambda y: GARCHH([y.to_csv()] * 50),
        lambda y: GARCHH.from_formula(list(y), y),
        lambda y: GARCHH(y).fit().t_test(" + ".join(map(str, y.index))),
        lambda y: GARCHH(y).fit().forecast(list(y)),
        lambda y: GARCHH(y).fit().forecast(start=list(y)),
        lambda y: GARCHH(y).fit().conf_int(list(y)),
        lambda y: GARCHH(y).fit_constrained(y),
    ],
)
def test_a_message_stays_short(y, call):
    with pytest.raises((TypeError, ValueError)) as caught:
        call(y)
    assert len(str(caught.value)) < 700


def test_repr_and_converged(y):
    model = GARCHH(y, o=1, h="laplace")
    res, stopped = model.fit(), model.fit([1, 0.3, 0.3, 0.1], maxiter=1, warn_convergence=False)
    assert repr(model) == "<GARCHH of ret: GJR-GARCH(1,1), o=1, h=Laplace, 1000 rows, mean: zero>"
    assert repr(res).endswith(f"h=Laplace, 1000 rows, llf={res.llf:.2f}>") and res.converged is True
    assert "NOT converged" in repr(stopped) and stopped.converged is False
    assert "not estimated" in repr(model.filter(res.params))
    text = repr(res)
    res.remove_data()
    assert repr(res) == text


class OwnDf(VolatilityModel):
    def news(self, e, z, w, alpha, df):
        return alpha * e**2 / (1 + z**2 / df)

    def space(self, alpha, df):
        return [alpha >= 0, df >= 1]

    def start(self, alpha, variance):
        return {"alpha": alpha, "df": 20.0}

    def rescale(self, d, alpha, df):
        return {"alpha": alpha * d**2, "df": df / d**2}


def test_a_users_model_may_call_a_parameter_df(oil):
    model = GARCHH(oil["ret"][:3000], vol=OwnDf(), h="t")
    res = model.fit()
    assert list(res.params.index[-2:]) == ["df", "h.df"] and res.params["h.df"] == res.h.df
    assert res.t_test("df = 0").tvalue == res.tvalues["df"] and "h.df" in str(res.summary())
    assert model.fit_constrained({"h.df": 8}).h.df == 8
