"""The h that is learned from residuals. Run with `-m slow -rP` to see the measured figures."""

import pickle
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad
from support import covers, variance_by_loop

from sm_garch_h import (
    GARCHH,
    Custom,
    HFunction,
    Laplace,
    StudentT,
    scale_factor,
    simulate,
    tau2,
)
from sm_garch_h.hfunctions.learning import cross_validated_tau2, learn
from sm_garch_h.hfunctions.selection import CANDIDATES, ranked
from sm_garch_h.hfunctions.zeros import copes_with_zeros


class NormalMixture(stats.rv_continuous):
    """Two normal components, shifted and scaled to mean 0 and variance 1."""

    def _components(self, share, shift, spread):
        sd = np.sqrt(1 - share + share * spread**2 + share * (1 - share) * shift**2)
        return (-share * shift / sd, 1 / sd), ((1 - share) * shift / sd, spread / sd)

    def _argcheck(self, share, shift, spread):
        return spread > 0

    def _pdf(self, x, share, shift, spread):
        usual, other = self._components(share, shift, spread)
        return (1 - share) * stats.norm.pdf(x, *usual) + share * stats.norm.pdf(x, *other)

    def _cdf(self, x, share, shift, spread):
        usual, other = self._components(share, shift, spread)
        return (1 - share) * stats.norm.cdf(x, *usual) + share * stats.norm.cdf(x, *other)

    def _rvs(self, share, shift, spread, size, random_state):
        usual, other = self._components(share, shift, spread)
        draws = random_state.normal(*usual, size), random_state.normal(*other, size)
        return np.where(random_state.random(size) < share, draws[1], draws[0])


MIXTURE = NormalMixture(name="mixture")
DISTRIBUTIONS = {
    "normal": stats.norm(),
    "t5": stats.t(5, scale=0.6**0.5),
    "gamma6": stats.gamma(6, loc=-(6**0.5), scale=6**-0.5),
    "jumps": MIXTURE(0.05, -3, 2),
    "two humps": MIXTURE(0.3, 6, 1.2),
    "flat": stats.gennorm(8),
    "cauchy": stats.cauchy(),
    "lognormal": stats.lognorm(0.5, loc=-np.exp(0.125)),
}
#: The most that the true τ² may be at n = 5,000, over the Fisher bound.
TARGETS = {"normal": 1.05, "t5": 1.05, "gamma6": 1.10, "jumps": 1.10}
THETA = np.array([0.1, 0.1, 0.8])


def draw(name, n, seed=0):
    return DISTRIBUTIONS[name].rvs(size=n, random_state=np.random.default_rng(seed))


def best(z, many_zeros=False):
    return ranked(z, many_zeros, smooth=False)[0]


def learned(z, many_zeros=False):
    return learn(z, best(z, many_zeros), many_zeros)


def pilot_residuals(y):
    return y / np.asarray(GARCHH(y, h=StudentT(5)).fit().conditional_volatility)


def path(name, n, seed=0):
    return np.asarray(simulate(*THETA, n, dist=DISTRIBUTIONS[name], rng=seed, burn=500))


class Truth:
    """Expectations under a density, by the trapezoid rule in log |z|."""

    def __init__(self, name):
        size = np.exp(np.arange(-14, 14, 0.01))
        z, pdf = np.r_[-size, size], DISTRIBUTIONS[name].pdf
        self.z = z = z[pdf(z) > 1e-100]
        self.weights = 0.01 * abs(z) * pdf(z)
        score = 1 + (pdf(z * (1 + 1e-6)) - pdf(z * (1 - 1e-6))) / (2e-6 * pdf(z))
        self.bound = 1 / (self.weights @ score**2)

    def solve(self, h):
        """The scale d and τ², by Newton's method in log d."""
        d = 1 / h.width
        for _ in range(100):
            _, g1, g2 = h.terms(self.z / d)
            step = self.weights @ g1 / (self.weights @ (g1 + g2))
            if abs(step) < 1e-7:
                return d, self.weights @ g1**2 / (self.weights @ g2) ** 2
            d *= np.exp(np.clip(step, -0.5, 0.5))
        raise AssertionError("The scale condition has no root.")

    def tau2(self, h):
        return self.solve(h)[1]


def require_valid(h, z):
    HFunction.check(h)
    assert abs(h.g1(z).mean()) < 1e-10
    size = h.width * np.geomspace(1e-4, 1e8, 2000)
    for side in (-size, size):
        log_h, g1, _ = h.terms(side)
        assert np.isfinite(log_h).all()
        assert (np.diff(g1) < 1e-12).all()
        assert g1[0] > 0 > g1[-1] + 0.1


@pytest.fixture(scope="module", params=DISTRIBUTIONS)
def case(request):
    z = draw(request.param, 5000)
    return request.param, z, learned(z)


def test_the_oracle_agrees_with_closed_forms_and_with_tau2():
    assert_allclose(Truth("normal").bound, 1 / 2, rtol=1e-6)
    assert_allclose(Truth("t5").bound, 8 / 10, rtol=1e-6)
    # A centered gamma(k) has the Fisher information 2k / (k − 2) for its scale.
    assert_allclose(Truth("gamma6").bound, 4 / 12, rtol=1e-5)
    h, dist = learned(draw("gamma6", 5000)), DISTRIBUTIONS["gamma6"]
    assert_allclose(Truth("gamma6").solve(h), (scale_factor(h, dist), tau2(h, dist)), rtol=1e-5)


def test_derivatives_match_differences(case):
    h = case[2]
    size = h.width * np.geomspace(0.02, 20, 300)
    z, step = np.r_[-size, size], 1e-6 * np.r_[size, size]
    for function, derivative in ((h.log_h, h.dlog_h), (h.dlog_h, h.d2log_h)):
        slope = (function(z + step) - function(z - step)) / (2 * step)
        assert_allclose(derivative(z), slope, rtol=1e-5, atol=1e-6)
    assert_allclose(h.g1(z), 1 + z * h.dlog_h(z), rtol=1e-10, atol=1e-10)
    assert_allclose(h.g2(z), z * z * h.d2log_h(z) - 1, rtol=1e-10, atol=1e-10)
    assert (h.g1(0.0), h.g2(0.0), h.dlog_h(np.zeros(1))[0]) == (1, -1, 0)


def test_it_integrates_to_one(case):
    h = case[2]
    edges = h.width * np.array([0, 1, 3, np.inf])
    parts = [quad(lambda x: h(x) + h(-x), *ends, epsabs=1e-7)[0] for ends in pairwise(edges)]
    assert_allclose(sum(parts), 1, rtol=1e-6)


def test_it_is_a_valid_h_on_the_scale_of_its_residuals(case):
    _, z, h = case
    require_valid(h, z)
    by_search = Custom(h.log_h)
    assert_allclose(h.width, by_search.width, rtol=0.03)
    assert by_search.smooth or not h.smooth


def test_it_is_close_to_the_bound(case):
    name, _, h = case
    truth = Truth(name)
    assert 1 - 1e-4 < truth.tau2(h) / truth.bound < TARGETS.get(name, 1.15)


def test_units_and_sign_carry_over(case):
    _, z, h = case
    grid = np.linspace(-3, 3, 25)
    for factor in (1e-8, -1.0, 1e6):
        other = learned(factor * z)
        assert_allclose(other.log_h(factor * grid) + np.log(abs(factor)), h.log_h(grid), 1e-5, 1e-5)


def test_it_is_a_plain_value(case):
    _, z, h = case
    again = pickle.loads(pickle.dumps(h))
    assert again == h == learned(z) != replace(h, scale=2 * h.scale)
    assert hash(again) == hash(h)
    assert repr(h) == h.name == "Adaptive"
    assert {type(x) for x in (h.scale, h.first_knot, *h.weights, *h.left, *h.right)} == {float}
    assert np.array_equal(again.log_h(z), h.log_h(z))


AWKWARD = {
    "three rows": np.array([-1.0, 0.5, 2.0]),
    "one size": np.tile([-1.0, 1.0], 50),
    "a lattice": np.round(draw("gamma6", 500)),
    "one side": abs(draw("t5", 500)),
    "one value below 0": np.r_[-0.01, abs(draw("t5", 500))],
    "an outlier": np.r_[1e12, draw("gamma6", 500)],
    "unequal tails": np.r_[-(draw("cauchy", 500) ** 4), np.linspace(0, 1, 500)],
    "mostly zeros": np.r_[np.zeros(900), draw("gamma6", 100)],
}


@pytest.mark.parametrize("name", AWKWARD)
def test_any_base_on_awkward_residuals_gives_a_valid_h(name):
    for base in CANDIDATES:
        require_valid(learn(AWKWARD[name], base, False), AWKWARD[name])


@pytest.mark.parametrize("base", [*filter(copes_with_zeros, CANDIDATES), StudentT(5)], ids=repr)
def test_with_many_zeros_it_falls_at_least_linearly(base):
    z = np.r_[np.zeros(1500), draw("gamma6", 3500)]
    h = learn(z, base, True)
    require_valid(h, z)
    assert copes_with_zeros(h)
    for side in (-h.width, h.width):
        near, far = -np.diff(h.log_h(side * np.array([100.0, 200.0, 300.0])))
        assert far > 0.999 * near > 0


def test_it_is_accepted_in_tiny_units():
    # Differences of a linear log h are all rounding there, so a numerical check would refuse it.
    z = 1e-6 * draw("t5", 500)
    assert_allclose(tau2(learn(z, Laplace(), True), z), tau2("laplace", z), rtol=0.02)


@pytest.mark.parametrize("name", ["t5", "gamma6"])
def test_a_fit_with_it_reports_its_log_likelihood_and_can_be_saved(name):
    y = path(name, 3000)
    h = learned(pilot_residuals(y))
    # Under t(5) nothing is learned, and the kernel computes the terms.
    assert (h.power_form is not None) == (name == "t5")
    res, plain = (GARCHH(y, h=each, presample=1.0).fit() for each in (h, Custom(h.log_h)))
    omega, alpha, beta = res.params
    sigma = np.sqrt(variance_by_loop(y, np.full(len(y), omega), [alpha], [beta], 1.0, 1.0))
    assert_allclose(res.llf, np.log(h(y / sigma) / sigma).sum(), rtol=1e-10)
    assert_allclose(res.params, plain.params, rtol=1e-4)
    assert_allclose(res.bse, plain.bse, rtol=1e-3)
    assert pickle.loads(pickle.dumps(res)).h == h


def test_cross_validation_does_not_flatter():
    truth, rows = Truth("jumps"), []
    for seed in range(40):
        z = draw("jumps", 1000, seed)
        h = learned(z)
        seen = (h.g1(z) ** 2).mean() / h.g2(z).mean() ** 2
        rows.append(np.array([seen, cross_validated_tau2(z, h.base, False)]) / truth.tau2(h))
    seen, unseen = np.mean(rows, axis=0)
    error = np.std(rows, axis=0)[1] / len(rows) ** 0.5
    print(seen, unseen, error)
    assert seen < 1 - 3 * error
    assert abs(unseen - 1) < 3 * error
    assert cross_validated_tau2(z, h.base, False) == cross_validated_tau2(z, h.base, False)


@pytest.mark.slow
@pytest.mark.parametrize("name", TARGETS)
def test_efficiency_from_a_pilot_fit(name):
    truth, ratios = Truth(name), {}
    for n in (1000, 5000):
        hs = [learned(pilot_residuals(path(name, n, seed))) for seed in range(200)]
        ratios[n] = np.array([(truth.tau2(h), truth.tau2(h.base)) for h in hs]) / truth.bound
        print(name, n, "adaptive, auto:", ratios[n].mean(axis=0).round(3))
        print("  95th percentile:", np.quantile(ratios[n], 0.95, axis=0).round(3))
    assert ratios[5000][:, 0].mean() < TARGETS[name]
    assert (ratios[1000][:, 0] / ratios[1000][:, 1]).mean() < 1.10


@pytest.mark.slow
@pytest.mark.parametrize("name", TARGETS)
def test_intervals_cover(name):
    truth, hits = Truth(name), []
    for seed in range(500):
        y = path(name, 5000, seed)
        res = GARCHH(y, h=learned(pilot_residuals(y))).fit()
        on_scale = THETA * truth.solve(res.h)[0] ** np.array([2, 2, 0])
        hits.append([*covers(res, on_scale), *covers(res.rescale(), THETA)[:2]])
    rates = np.mean(hits, axis=0)
    print(name, rates)
    assert ((rates >= 0.92) & (rates <= 0.98)).all()
