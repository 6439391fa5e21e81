"""Coefficients, impulse responses and connectedness."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.api import VAR

from tests.models.helpers import FLAT, PAPER, both_models, fed, returns, simulate_var
from tests.models.reference import Reference
from tvvar_stream import TVVAR

# a leads b, and c follows only itself.
LAGS = [[[0.5, 0, 0], [0.4, 0.3, 0], [0, 0, -0.3]], 0.1 * np.eye(3)]
DATA = simulate_var(LAGS, 1500)


@pytest.fixture(scope="module")
def model():
    return fed(TVVAR(2, **FLAT), DATA)


def least_squares(model, columns=(0, 1, 2)):
    """statsmodels' fit, and the ratio of our noise to its: the two divide the same sum of squares."""
    fit = VAR(DATA[:, columns]).fit(2)
    return fit, fit.df_resid / (model.noise_dist().dof - 2)


def test_standard_errors_are_those_of_least_squares(model):
    fit, ratio = least_squares(model)
    assert_allclose(model.noise_dist().cov, fit.sigma_u * ratio, rtol=1e-8)
    assert_allclose(model.coefficients().std, fit.stderr * np.sqrt(ratio), rtol=1e-8)


def test_credible_bands_are_student_t_quantiles():
    reference = Reference(3, 1, 0.97, 0.9, **PAPER)
    for y in DATA[:100]:
        reference.learn(y)
    found = fed(TVVAR(1, 0.97, 0.9, **PAPER), DATA[:100]).coefficients(0.8)
    widths = np.sqrt(np.outer(reference.R.diagonal(), reference.S.diagonal()) / reference.k / reference.nu)
    assert_allclose((found.lower, found.upper), stats.t.interval(0.8, reference.nu, reference.m, widths))


@both_models
def test_coefficients_are_found_by_name(make):
    xs = returns(1500, 1, seed=5)
    data = DATA.copy()
    data[:, 2] += 0.5 * xs[:, 0]
    model = fed(make(), data, xs)
    found = model.coefficients(0.999)
    assert (found.regressors[:4], found.regressors[-1]) == (("const", "L1.a", "L1.b", "L1.c"), "u")
    assert found["L1.a", "b"].mean == pytest.approx(0.4, abs=0.15)
    assert found["u", "c"].mean == pytest.approx(0.5, abs=0.15)
    assert found["L1.b", "a"].lower < 0 < found["L1.b", "a"].upper
    lags = data[::-1][: (len(found.regressors) - 2) // 3].ravel()
    assert_allclose(np.r_[1, lags, 0.3] @ found.mean, model.predict_dist_one({"u": 0.3}).mean, atol=1e-10)


def test_an_unknown_or_ambiguous_name_is_refused():
    found = fed(TVVAR(), DATA[:20], [{"const": 1.0}] * 20).coefficients()
    with pytest.raises(KeyError, match="no series is named 'z'; the choices are 'a', 'b', 'c'"):
        found["L1.a", "z"]
    with pytest.raises(KeyError, match="more than one regressor is named 'const'"):
        found["const", "a"]


def test_a_look_up_takes_two_names(model):
    for result in (model.coefficients(), model.impulse_responses(), model.connectedness()):
        with pytest.raises(TypeError, match=r"give two names, as in .*, got 'ab'"):
            result["ab"]


def test_impulse_responses_agree_with_statsmodels(model):
    fit, ratio = least_squares(model)
    unit, orthogonal = (model.impulse_responses(8, shock=shock) for shock in ("unit", "orthogonal"))
    assert_allclose(unit.values, fit.ma_rep(8), atol=1e-8)
    assert_allclose(orthogonal.values, fit.orth_ma_rep(8) * np.sqrt(ratio), atol=1e-8)
    assert unit["b", "a"][:2] == pytest.approx([0, 0.4], abs=0.05)


@pytest.mark.parametrize("columns", [(1, 2, 0), (2, 0, 1)])
def test_the_cholesky_ordering_can_be_chosen(model, columns):
    fit, ratio = least_squares(model, columns)
    expected = fit.orth_ma_rep(8) * np.sqrt(ratio)
    chosen = model.impulse_responses(8, shock="orthogonal", ordering=["abc"[j] for j in columns])
    assert_allclose(chosen.values[np.ix_(range(9), columns, columns)], expected, atol=1e-8)
    # A generalised shock is the orthogonal shock to a series that is ordered first.
    assert_allclose(model.impulse_responses(8).values[:, columns, columns[0]], expected[:, :, 0], atol=1e-8)


def test_connectedness_is_the_diebold_yilmaz_table(model):
    fit, _ = least_squares(model)
    noise, shares = fit.sigma_u, np.empty((3, 3))
    for i, j in np.ndindex(3, 3):
        explained = sum((psi[i] @ noise[:, j]) ** 2 for psi in fit.ma_rep(9)) / noise[j, j]
        shares[i, j] = explained / sum(psi[i] @ noise @ psi[i] for psi in fit.ma_rep(9))
    shares /= shares.sum(axis=1, keepdims=True)
    found, others = model.connectedness(10), shares * (1 - np.eye(3))
    assert_allclose(found.table, shares, atol=1e-8)
    assert_allclose(found.from_others, others.sum(axis=1), atol=1e-8)
    assert_allclose(found.to_others, others.sum(axis=0), atol=1e-8)
    assert_allclose(found.net, others.sum(axis=0) - others.sum(axis=1), atol=1e-8)
    assert (found.total, found["b", "a"]) == pytest.approx((others.sum() / 3, shares[1, 0]))


@both_models
def test_the_leader_transmits_most_whatever_the_units(make):
    plain, scaled = (fed(make(), DATA * units).connectedness() for units in (1, [1e-6, 1, 1e6]))
    assert plain.names[plain.net.argmax()] == "a"
    assert_allclose(plain.table.sum(axis=1), 1)
    assert_allclose(scaled.table, plain.table, atol=1e-6)


def test_without_lags_a_shock_ends_at_once():
    model = fed(TVVAR(0), DATA[:200])
    assert model.coefficients().regressors == ("const",)
    assert not model.impulse_responses(3).values[1:].any()
    squares = model.noise_dist().corr ** 2
    assert_allclose(model.connectedness().table, squares / squares.sum(axis=1, keepdims=True))
