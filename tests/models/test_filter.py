"""TVVAR's one-step filter against published values and the plain equations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.models.helpers import PAPER, as_dicts, fed, returns, traced
from tests.models.reference import Reference
from tests.shared_data import real_data
from tvvar_stream import TVVAR


@pytest.mark.parametrize(
    ("order", "delta", "beta", "expected"),
    [
        # MAE, MSSE and ME of IBM and the S&P 500, then the mean log score.
        (1, 0.98, 0.9, [5.258327, 3.994467, 2.908144, 1.387243, 0.106235, 0.122528, -6.098208]),
        (2, 0.98, 0.9, [5.353080, 4.050148, 1.247541, 1.290799, 0.063334, 0.088775, -6.141320]),
        (2, 0.98, 0.99, [5.353080, 4.050148, 5.009599, 4.868377, 0.063334, 0.088775, -6.872976]),
        (5, 0.8, 0.9, [8.824577, 6.926142, 1.173121, 1.067440, 0.165371, -0.039792, -7.156714]),
        (2, 1, 0.9, [5.270399, 4.002511, 1.259888, 1.302747, -0.203436, 0.245724, -6.113882]),
        (0, 0.98, 0.9, [5.070932, 3.862208, 1.490663, 1.091989, 0.009716, 0.058203, -6.049122]),
    ],
)
def test_reference_values_on_ibm(order, delta, beta, expected):
    data = np.loadtxt(real_data("series/ibm_sp500.csv"), delimiter=",", skiprows=1, usecols=(1, 2))
    model, terms = fed(TVVAR(order, delta, beta, **PAPER), data[:order]), []
    for row, y in zip(data[order:], as_dicts(data[order:]), strict=True):
        if dist := model.predict_dist_one({}):
            mean, cov, score = dist.mean, dist.cov, dist.logpdf(y)
        else:
            # At order 0 the first row is due before the model knows any names, so take the prior's forecast.
            prior = Reference(2, order, delta, beta, **PAPER)
            mean, spread = prior.predict()
            cov, score = spread / (prior.nu - 2), prior.logpdf(row)
        values, vectors = np.linalg.eigh(cov)
        error = row - mean
        terms.append([*abs(error), *(vectors / np.sqrt(values) @ vectors.T @ error) ** 2, *error, score])
        model.learn_one({}, y)
    assert_allclose(np.mean(terms, axis=0), expected, rtol=0, atol=1e-6)


def random_problem(seed):
    generator = np.random.default_rng(seed)
    series, order, features = generator.integers((1, 0, 0), (6, 4, 3)).tolist()
    regressors = 1 + order * series + features
    settings = {
        "order": order,
        "delta": [1.0, generator.uniform(0.9, 1), generator.uniform(0.93, 1, regressors)][seed % 3],
        "beta": 1.0 if seed % 5 == 0 else generator.uniform(0.7, 0.999),
        "prior_mean": generator.normal(0, 0.2, (regressors, series)),
        "prior_variance": 10 ** generator.uniform(-1, 3),
        "prior_scale": 10 ** generator.uniform(-1, 1),
    }
    ys = returns(120, series, seed) * generator.uniform(0.5, 3, series) + generator.normal(size=series)
    if seed % 2:
        # The reference does not bound an imputed lag, which matters while the coefficients are still wild.
        ys[40:][generator.random((80, series)) < 0.1] = np.nan
    reference = Reference(series, features=features, **settings)
    return TVVAR(**settings), reference, generator.normal(size=(120, features)), ys


@pytest.mark.parametrize("seed", range(30))
def test_agrees_with_the_plain_equations(seed):
    model, reference, xs, ys = random_problem(seed)
    for row, (x, y) in enumerate(zip(as_dicts(xs, "uv"), as_dicts(ys), strict=True)):
        dist = model.predict_dist_one(x)
        assert (dist is not None) == (row >= max(model.order, 1))
        if dist is not None:
            mean, spread = reference.predict(xs[row])
            unit = np.sqrt(spread.diagonal() / (reference.nu - 2))
            assert_allclose(dist.mean, mean, rtol=1e-8, atol=1e-8)
            assert_allclose(dist.std, unit, rtol=1e-8)
            assert_allclose(dist.corr, spread / (reference.nu - 2) / np.outer(unit, unit), rtol=0, atol=1e-8)
            assert dist.dof == pytest.approx(reference.nu)
            if row % 5 == 0 and not np.isnan(ys[row]).all():
                assert dist.logpdf(y) == pytest.approx(reference.logpdf(ys[row], xs[row]), rel=1e-8, abs=1e-8)
        model.learn_one(x, y)
        reference.learn(ys[row], xs[row])
    assert_allclose(model._posterior_variance(), reference.P, rtol=1e-8, atol=1e-8)


def test_the_guards_leave_a_long_ordinary_run_alone():
    data = np.random.default_rng(0).standard_t(4, (5000, 3))
    model, reference = TVVAR(2, 0.98, 0.9, **PAPER), Reference(3, 2, 0.98, 0.9, **PAPER)
    means = traced(model, data).mean
    for row, y in enumerate(data):
        reference.learn(y)
        reference.P = (reference.P + reference.P.T) / 2
        if row % 100 == 99:
            assert_allclose(means[row], reference.predict()[0], rtol=0, atol=1e-8)
    assert_allclose(model.predict_dist_one({}).scale, reference.predict()[1] / reference.nu, rtol=1e-8)


def test_an_imputed_lag_stays_within_one_range_of_the_values_seen():
    model = TVVAR(prior_mean=50.0, prior_variance=1e-20, prior_scale=1.0)
    assert fed(model, [{"a": 1.0}, {"a": 3.0}, {}]).predict_one({})["a"] == pytest.approx(50 * (3 + 2))


def test_the_volatility_forecast_is_the_papers():
    data, reference = returns(80), Reference(3, 1, 0.97, 0.9, **PAPER)
    for y in data:
        reference.learn(y)
    noise = fed(TVVAR(1, 0.97, 0.9, **PAPER), data).noise_dist()
    assert_allclose(noise.cov, (1 - 0.9) / (3 * 0.9 - 2) * reference.S / reference.k, rtol=1e-10)
    assert not noise.mean.any()


def test_a_single_prior_mean_is_each_series_own_first_lag():
    data, matrix = returns(30, 2), np.zeros((5, 2))
    matrix[1:3] = 0.9 * np.eye(2)
    single, full = (fed(TVVAR(2, prior_mean=mean, **PAPER), data) for mean in (0.9, matrix))
    assert single.predict_one({}) == full.predict_one({}) != fed(TVVAR(2, **PAPER), data).predict_one({})


def test_a_random_walk_prior_starts_from_the_last_value():
    model = fed(TVVAR(prior_mean=1.0), [{"a": 5000.0}, {"a": 5003.0}])
    assert model.predict_one({})["a"] == pytest.approx(5003, abs=2)


def test_coefficients_follow_a_break_unless_delta_is_one():
    data = np.concatenate([returns(1000, 1), returns(1000, 1, seed=1) * (-1) ** np.arange(1000)[:, None]])
    drifting, constant = (fed(TVVAR(delta=delta), data).coefficients()["L1.a", "a"] for delta in (0.995, 1))
    assert drifting.mean == pytest.approx(-0.3, abs=0.1)
    assert constant.mean == pytest.approx(0, abs=0.05)


def test_volatility_follows_a_break_unless_beta_is_one():
    data = returns(2000, 1) * np.repeat([1.0, 7.0], 1000)[:, None]
    assert fed(TVVAR(), data).noise_dist().std == pytest.approx(7, rel=0.2)
    assert fed(TVVAR(beta=1), data).noise_dist().std == pytest.approx(5, rel=0.1)


@pytest.mark.parametrize("beta", [0.8, 0.999, 1.0])
def test_changing_beta_keeps_the_forecast_covariance(beta):
    model = fed(TVVAR(), returns(300))
    before = model.predict_dist_one({})
    model.beta = beta
    after = model.predict_dist_one({})
    assert_allclose(after.cov, before.cov, rtol=1e-12)
    assert after.dof == pytest.approx(beta / (1 - beta) if beta < 1 else before.dof)


def test_changing_delta_acts_from_the_next_row():
    data, reference = returns(60), Reference(3, 1, 0.99, 0.95, **PAPER)
    model = fed(TVVAR(1, 0.99, 0.95, **PAPER), data[:30])
    model.mutate({"delta": [1.0, 0.9, 0.95, 0.99]})
    for row, y in enumerate(data):
        if row == 30:
            reference.root_delta = np.sqrt([1.0, 0.9, 0.95, 0.99])
        reference.learn(y)
    assert_allclose(fed(model, data[30:]).predict_dist_one({}).mean, reference.predict()[0], rtol=1e-9)
