"""What users saved with a release still opens, and what they wrote against it still runs."""

import contextlib
import json
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
import saved_objects
from numpy.testing import assert_allclose
from support import DATA

import sm_garch_h
from sm_garch_h import compare, storage
from sm_garch_h.inputs.risk import read_dist
from sm_garch_h.jobs.rolling import forecast as rolling
from sm_garch_h.portfolio import joint
from sm_garch_h.results import forecasts

ARCHIVES = sorted(path.stem for path in DATA.glob("format*.zip"))
#: In these the release held a variance regressor's coefficient at 0, and it is now negative.
#: The release's paths drifted by the residuals' mean, which moved a prediction's later intervals.
#: The others have changed in their HAC errors, their half-life, and a row for a constant variance.
CORRECTED = {"results_regressors", "prediction", "results_formula", "results_extended", "order"}

#: These members of `StudentT` were never documented.
INTERNAL = {
    f"h.{name}"
    for name in [
        "least",
        "limits",
        "scale_power",
        "start",
        "shape",
        "shape_name",
        "shape_terms",
        "estimates_shape",
    ]
}


def read(archive, name):
    with zipfile.ZipFile(DATA / f"{archive}.zip") as files:
        return files.read(name)


def kinds(archive):
    with zipfile.ZipFile(DATA / f"{archive}.zip") as files:
        return [name.removesuffix(".pickle") for name in files.namelist() if ".pickle" in name]


@contextlib.contextmanager
def as_released(archive="format1"):
    """Up to format 3, the default dist was what "empirical" is now."""

    def read_as_then(dist):
        return read_dist("empirical" if dist == "residuals" else dist)

    with pytest.MonkeyPatch.context() as patch:
        if archive < "format4":
            for module in (forecasts, joint, rolling):
                patch.setattr(module, "read_dist", read_as_then)
        yield


def assert_same(found, expected):
    for key, value in expected.items():
        if key == "forecast":  # Columns may have been added.
            found[key] = [row[: len(value[0])] for row in found[key]]
        if np.asarray(value).dtype.kind == "U":
            assert found[key] == value, key
        else:
            assert_allclose(found[key], value, rtol=1e-6, atol=1e-9, err_msg=key)


@pytest.mark.parametrize(("archive", "kind"), [(a, k) for a in ARCHIVES for k in kinds(a)])
def test_a_saved_object_opens_whole_and_can_be_saved_again(archive, kind):
    if "pandas3" in archive and pd.__version__ < "3":
        pytest.skip("Format 1 holds pandas' own pickles, which an older pandas cannot read.")
    saved, expected = pickle.loads(read(archive, f"{kind}.pickle")), read(archive, f"{kind}.json")
    expected = json.loads(expected)
    if kind == "results_figarch":  # Its half-life was a fact about the truncation.
        expected["persistence"][1] = np.inf
    for copy in (saved, pickle.loads(pickle.dumps(saved))):
        with as_released(archive):
            assert_same(saved_objects.numbers(kind, copy), expected)


def test_a_saved_backtest_keeps_its_test_of_the_shortfall(fresh):
    saved, new = pickle.loads(read("format3", "rolling.pickle")), fresh["rolling"]
    assert_allclose(saved.forecasts, new.forecasts, rtol=1e-5)
    old, now = (run.backtest().loc["expected_shortfall", "statistic"] for run in (saved, new))
    assert_allclose(old, 1.24455763, rtol=1e-6)
    assert now > old + 0.01 and pickle.loads(pickle.dumps(saved)).corrects_shortfall


def test_released_objects_gain_the_new_methods(fresh):
    def old(kind):
        return pickle.loads(read("format1", f"{kind}.pickle"))

    counts = ["periods", "breaches", "p_rate"]
    assert_allclose(old("rolling").summary()[counts], fresh["rolling"].summary()[counts])
    assert_allclose(*(p.risk(weights=[1, 1, 0]) for p in (old("panel"), fresh["panel"])), 1e-5)
    assert_allclose(*(compare([res]).to_frame() for res in (old("bare"), fresh["bare"])), 1e-5)
    with pytest.raises(ValueError, match="Call get_forecast"):
        old("prediction").volatility_quantiles()


@pytest.fixture(scope="module")
def fresh():
    with as_released():
        return saved_objects.build()


def test_the_present_archive_has_every_kind(fresh):
    """If it fails, run saved_objects.py."""
    assert set(fresh) <= set(kinds(f"format{storage.FORMAT}"))
    assert set(storage.KINDS.values()) <= set(map(type, fresh.values()))


def test_new_fits_give_the_released_numbers(fresh):
    for kind in set(kinds("format1")) - {"summary"} - CORRECTED:
        expected = json.loads(read("format1", f"{kind}.json"))
        with as_released():
            assert_same(saved_objects.numbers(kind, fresh[kind]), expected)


def test_a_prediction_changed_only_by_its_drift(fresh):
    released = np.array(json.loads(read("format1", "prediction.json"))["table"])
    found = fresh["prediction"].summary_frame(0.1).to_numpy()
    assert_allclose(np.r_[found[0], found[:, 1]], np.r_[released[0], released[:, 1]], rtol=1e-6)
    assert_allclose(found, released, rtol=1e-3)


def test_every_released_call_still_binds(fresh):
    """A released parameter keeps its name, its default and, unless it is a keyword, its place."""
    today = saved_objects.signatures(fresh)
    for name, released in json.loads(read("format1", "signatures.json")).items():
        if name in INTERNAL:
            continue
        assert name in today
        if released is None or name.rpartition(".")[2] in saved_objects.INHERITED:
            continue
        places = {parameter[0]: place for place, parameter in enumerate(today[name])}
        for place, (parameter, kind, default) in enumerate(released):
            if kind.startswith("VAR"):
                assert kind in [other[1] for other in today[name]], name
                continue
            assert kind == "KEYWORD_ONLY" or places[parameter] == place, (name, parameter)
            if (name, parameter) == ("GARCHH", "o"):  # None is 0 for the released model.
                assert fresh["model"].o == 0
                continue
            if parameter == "rng" and name.endswith(("risk", "shortfall")):  # It is now seeded.
                continue
            assert default in (None, today[name][places[parameter]][2]), (name, parameter)
        added = [p for p in today[name] if p[0] not in [old[0] for old in released]]
        assert all(default or kind.startswith("VAR") for _, kind, default in added), name


@pytest.mark.parametrize("release", ["0.2", "0.3"])
def test_an_h_or_a_model_that_a_release_pickled_alone_is_the_same(release):
    """Each file has `saved_objects.held_alone`, with the release's estimate and llf under each."""
    saved = pickle.loads((DATA / f"alone{release}.pickle").read_bytes())
    for (keyword, name), (value, params, llf) in saved.items():
        model = sm_garch_h.GARCHH(saved_objects.OLD["ret"], **{keyword: value})
        assert_allclose(model.loglike(params), llf, rtol=1e-9, err_msg=name)


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("criteria.base", "HFunction"),
        ("hfunctions.base", "HFunction"),
        ("volatility.base", "VolatilityModel"),
        ("models.base", "VolatilityModel"),
        ("models.states", "StateModel"),
        ("models.realized", "Realized"),
    ],
)
def test_a_pickle_may_name_the_module_that_a_class_had(module, name):
    assert pickle.loads(f"csm_garch_h.{module}\n{name}\n.".encode()) is getattr(sm_garch_h, name)
