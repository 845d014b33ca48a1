"""The manual's examples run, print what it shows, and its reference is complete."""

import inspect
import re

import pytest
from support import ROOT, run_python

import sm_garch_h
from sm_garch_h import GARCHH, GARCHHResults

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
API = (ROOT / "docs" / "api.md").read_text("utf-8")
#: Code, and the output that the page shows for it, if any.
EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)


def examples(page):
    return EXAMPLE.findall(page.read_text("utf-8"))


@pytest.mark.parametrize("page", [p for p in PAGES if examples(p)], ids=lambda p: p.name)
def test_a_page_prints_what_it_shows(page, tmp_path):
    script = "print('<end>')\n".join(code for code, _ in examples(page))
    (tmp_path / "page.py").write_text(script, "utf-8")
    strict = ["-Werror::UserWarning", "-Werror::RuntimeWarning"]
    printed = run_python("-Xutf8", *strict, "page.py", cwd=tmp_path).split("<end>")
    for (_, shown), output in zip(examples(page), printed, strict=False):
        assert not shown or shown.split() == output.split()


@pytest.mark.parametrize(
    ("script", "phrase", "pictures"),
    [
        ("quickstart.py", "E|ε| = 1", 0),
        ("efficiency.py --paths 3", "polynomial(6)", 1),
        ("forecasting.py", "expected shortfall", 5),
        ("out_of_sample.py --refit-every 500", "Of 12 comparisons", 0),
    ],
    ids=["quickstart", "efficiency", "forecasting", "out_of_sample"],
)
def test_an_example_script(script, phrase, pictures, tmp_path):
    name, *arguments = script.split()
    assert phrase in run_python("-Xutf8", ROOT / "docs/examples" / name, *arguments, cwd=tmp_path)
    drawn = [path.name for path in tmp_path.glob("*.png")]
    assert len(drawn) == pictures
    assert all((ROOT / "docs/pictures" / picture).exists() for picture in drawn)


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./]*)#?([\w-]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles]


def test_the_reference_has_every_public_name():
    classes = [c for c in (GARCHH, *GARCHHResults.__mro__) if c.__module__.startswith("sm_garch_h")]
    members = {name for c in classes for name in vars(c) if not name.startswith("_")}
    assert {*sm_garch_h.__all__, *members} - set(re.findall(r"\w+", API)) == {
        "initialize",
        "expandparams",
        "reduceparams",
        "hessian_factor",
    }


def test_the_reference_has_the_real_signatures():
    calls = re.findall(r"^([\w.]+)\((.*?)\)$", API, re.MULTILINE | re.DOTALL)
    assert len(calls) == 20
    for name, shown in calls:
        parameters = inspect.signature(eval(name, vars(sm_garch_h))).parameters.values()
        kept = (p for p in parameters if p.name not in ("self", "unknown"))
        real = inspect.Signature([p.replace(annotation=p.empty) for p in kept])
        assert f"({' '.join(shown.split())})" == str(real)
