"""The manual's examples run and print what it shows, and it documents every public name."""

import contextlib
import io
import re
import runpy
import sys
import warnings

import pytest
from support import ROOT

import sm_garch_h

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
#: Code, and the output that the page shows for it, if any.
EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)


def examples(page):
    return EXAMPLE.findall(page.read_text("utf-8"))


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a script in an empty folder. A new process for each would double the time."""
    monkeypatch.chdir(tmp_path)

    def printed_by(script, *arguments):
        monkeypatch.setattr(sys, "argv", [script.name, *arguments])
        with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()) as output:
            warnings.simplefilter("ignore")
            warnings.simplefilter("error", UserWarning)
            warnings.simplefilter("error", RuntimeWarning)
            runpy.run_path(str(script), run_name="__main__")
        return output.getvalue()

    return printed_by


def cases():
    """Each page's examples. A Dask cluster takes seconds to start, so that one is a slow test."""
    for page in filter(examples, PAGES):
        quick = [example for example in examples(page) if "Client(" not in example[0]]
        yield pytest.param(quick, id=page.name)
        if quick != examples(page):
            yield pytest.param(examples(page), id=f"{page.name} on Dask", marks=pytest.mark.slow)


@pytest.mark.parametrize("blocks", list(cases()))
def test_a_page_prints_what_it_shows(blocks, run, tmp_path):
    script = tmp_path / "page.py"
    script.write_text("print('<end>')\n".join(code for code, _ in blocks), "utf-8")
    for (_, shown), output in zip(blocks, run(script).split("<end>"), strict=True):
        assert not shown or shown.split() == output.split()


@pytest.mark.parametrize(
    ("script", "phrase", "draws"),
    [
        ("quickstart.py", "E|ε| = 1", False),
        ("hs.py", "5 h's", True),
        ("two_hs.py --step 2000", "h=t: the median interval", True),
        ("models.py", "8 news impact curves", True),
        ("efficiency.py --paths 2 --long-path 20000", "polynomial(6)", True),
        ("forecasting.py --refit-every 2000", "expected shortfall", True),
        ("out_of_sample.py --days 1100 --refit-every 100 --series NASDAQ", "Beta-t-EGARCH", False),
    ],
    ids=["quickstart", "hs", "two_hs", "models", "efficiency", "forecasting", "out_of_sample"],
)
def test_an_example_script(script, phrase, draws, run, tmp_path):
    name, *arguments = script.split()
    assert phrase in run(DOCS / "examples" / name, *arguments)
    drawn = [path.name for path in tmp_path.glob("*.png")]
    assert bool(drawn) == draws
    assert all((DOCS / "pictures" / picture).exists() for picture in drawn)


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./]*)#?([\w-]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles]


def test_both_tables_of_contents_list_every_page():
    pages = {page.stem for page in PAGES} - {"README", "index"}
    assert set(re.findall(r"^\| .*\(docs/(\w+)\.md\)", PAGES[0].read_text("utf-8"), re.M)) == pages
    assert set(re.findall(r"^\w+$", (DOCS / "index.md").read_text("utf-8"), re.M)) == pages


def test_the_manual_uses_every_exported_name():
    text = "".join(page.read_text("utf-8") for page in PAGES if page.name != "architecture.md")
    code = " ".join(map("".join, re.findall(r"```(.*?)```|`(.*?)`", text, re.DOTALL)))
    assert not set(sm_garch_h.__all__) - set(re.findall(r"\w+", code))


def test_the_reference_covers_what_is_exported_and_what_is_returned():
    conf = runpy.run_path(str(DOCS / "conf.py"))
    exported = {name.partition(".")[0] for name in conf["exported"]()}
    assert exported == set(sm_garch_h.__all__) - {"__version__"}
    listed = [name for names in conf["tasks"]().values() for name in names]
    assert sorted(listed) == sorted(conf["exported"]() | conf["returned"]())
    assert set(conf["returned"]()) >= {
        "Adaptive",
        "Bootstrap",
        "OrderSelection",
        "Prediction",
        "RescaledResults",
        "RollingForecast",
        "Stationarity",
        "Summary",
    }
