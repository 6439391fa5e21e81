"""What real markets do: gaps, listings, halts, duplicates, odd units and bad prints."""

import random

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks import endurance
from tests.models.helpers import as_dicts, both_models, fed, is_sound, returns, simulate_var, state, traced
from tvvar_stream import TVVAR, AutoTVVAR


def coverage(pit):
    return (abs(pit[~np.isnan(pit)] - 0.5) < 0.475).mean()


@both_models
def test_key_order_never_matters(make):
    ys, xs, shuffler = as_dicts(returns(60, 5)), as_dicts(returns(60, 3, seed=1), "uvw"), random.Random(0)
    for x, y in zip(xs[:20], ys, strict=False):
        del x["u"], x["w"], y["a"], y["d"]
    shuffled = ([dict(shuffler.sample(list(row.items()), len(row))) for row in rows] for rows in (ys, xs))
    assert state(fed(make(), *shuffled)) == state(fed(make(), ys, xs))


@both_models
def test_the_future_changes_no_earlier_forecast(make):
    data = returns(100)
    changed = np.concatenate([data[:50], 9 * data[50:]])
    for first, second in zip(traced(make(), data), traced(make(), changed), strict=True):
        assert_array_equal(first[:50], second[:50])


@pytest.mark.parametrize("make", [TVVAR, lambda: TVVAR(2, 0.97, 1.0, prior_mean=1), AutoTVVAR])
@pytest.mark.parametrize("units", [[1e-6, 1, 1, 1], [1, 1e6, 1, 1e-6], [1e-20, 1e20, 1, 1e6]])
def test_units_only_rescale_forecasts(make, units):
    data, xs = returns(300, 4), returns(300, 1, seed=1)
    data[:, 1] = 100 + data[:, 1].cumsum()
    data[:100, 3] = data[150:170, 0] = np.nan
    data[200:260, 2] = 0
    plain, scaled = make(), make()
    for row in range(300):
        fed(plain, data[row : row + 1], xs[row : row + 1])
        fed(scaled, data[row : row + 1] * units, xs[row : row + 1] * units[0])
        if row in (1, 2, 7, 100, 101, 160, 250, 299):
            expected, found = (
                plain.forecast_dist(3, [{"u": 1}] * 3),
                scaled.forecast_dist(3, [{"u": units[0]}] * 3),
            )
            unit = np.array(units[: len(plain.names)])
            for one, other in zip(expected, found, strict=True):
                assert_allclose((other.mean / unit - one.mean) / one.std, 0, atol=1e-7)
                assert_allclose(other.std / unit, one.std, rtol=1e-7)
                assert_allclose(other.corr, one.corr, atol=1e-7)


def test_tvvar_treats_falls_and_rises_alike():
    data, signs = returns(100), np.array([1, -1, 1])
    plain, flipped = traced(TVVAR(), data), traced(TVVAR(), data * signs)
    assert_allclose(flipped.mean * signs, plain.mean)
    assert_allclose(flipped.cov * np.outer(signs, signs), plain.cov)


@both_models
def test_scattered_gaps_keep_volatility_correlation_and_coverage(make):
    data = returns(3000)
    whole = traced(make(), data)
    data[1:][np.random.default_rng(0).random((2999, 3)) < 0.25] = np.nan
    gappy = traced(make(), data)
    assert_allclose(gappy.cov[500:].mean(axis=0), whole.cov[500:].mean(axis=0), atol=0.1)
    assert 0.935 < coverage(gappy.pit[500:]) < 0.97


@both_models
@pytest.mark.parametrize("level", [0, 500])
def test_a_late_listing_is_learned_and_leaves_the_others_be(make, level):
    data = returns(1500) + np.array([0, 0, level])
    model = fed(make(), data[:1000, :2])
    late, always = traced(model, data[1000:]), traced(make(), data)
    assert_allclose(late.cov[300:].mean(axis=0), always.cov[1300:].mean(axis=0), atol=0.15)
    errors = [abs(data[1001:] - mean[-500:-1]).mean(axis=0) for mean in (late.mean, always.mean)]
    assert (errors[0] < 1.05 * errors[1]).all()


@both_models
def test_a_new_listing_does_not_look_riskless(make):
    old = fed(make(), returns(200, 2))
    pits = np.array(
        [traced(old.clone(include_attributes=True), returns(6, 3, s)).pit[1:, 2] for s in range(300)]
    )
    assert min(coverage(step) for step in pits.T) > 0.85


@both_models
def test_a_delisted_series_keeps_a_sound_forecast_and_leaves_the_others_be(make):
    data = simulate_var([np.diag([0.3, 0.3, 1.0])], 3000)
    data[500:, 2] = np.nan
    trace, alone = traced(make(), data), traced(make(), data[:, :2])
    errors = [abs(data[1001:, :2] - mean[1000:-1, :2]).mean() for mean in (trace.mean, alone.mean)]
    assert errors[0] < 1.01 * errors[1]
    assert 0.5 < np.sqrt(trace.cov[-1, 2, 2]) < 50
    assert abs(trace.mean[-1, 2] - data[499, 2]) < 50


@both_models
def test_a_holiday_moves_the_forecast_on_one_step(make):
    model = fed(make(), simulate_var([0.9 * np.eye(2)], 1000))
    second = model.forecast_dist(2)[1]
    model.learn_one({}, {})
    assert_allclose(model.predict_dist_one({}).mean, second.mean, atol=0.05)


@both_models
def test_more_series_than_rows(make):
    model, data = make(), returns(12, 60)
    for y in as_dicts(data, range(60)):
        model.learn_one({}, y)
        assert is_sound(model.predict_dist_one({}))
    assert is_sound(model.forecast_dist(5)[-1])


@both_models
def test_a_thousand_series(make):
    model = make()
    model.learn_many(None, np.random.default_rng(0).normal(size=(3, 1000)))
    assert np.isfinite(model.predict_dist_one({}).logpdf(np.zeros(1000)))


@pytest.mark.parametrize("name", endurance.MODELS)
def test_the_hostile_run(name):
    # Unguarded, a flat series overflows P near row 35,000 at δ = 0.98.
    assert list(endurance.run(endurance.MODELS[name], 40_000).faults()) == []


def hostile(generator, rows):
    """Stretches of every kind of misbehaviour, in wild units."""
    data = generator.standard_t(2, (rows, 4)) * 10.0 ** generator.integers(-12, 13, 4)
    for _ in range(10):
        start, stop = np.sort(generator.integers(0, rows, 2))
        stretch, (j, other) = data[start : stop + 1], generator.integers(0, 4, 2)
        own = stretch[:, j]
        faults = [
            np.nan,
            0,
            own[0],
            stretch[:, other],
            own * 1e5,
            own * 1e-8,
            own.cumsum(),
            np.arange(len(own)),
        ]
        stretch[:, j] = faults[generator.integers(len(faults))]
    return data.clip(-1e30, 1e30)


EXTREMES = {
    "default": TVVAR,
    "auto": AutoTVVAR,
    "no lags": lambda: TVVAR(0, 0.5, 0.6667),
    "short memory": lambda: TVVAR(3, 0.01, 0.67, prior_mean=1),
    "long memory": lambda: TVVAR(2, 1 - 1e-12, 1 - 1e-12),
    "constant": lambda: TVVAR(1, 1, 1, prior_variance=1e30, prior_scale=1e-59),
    "tight": lambda: TVVAR(2, 0.9, 0.9, prior_variance=1e-29, prior_scale=1e60),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", EXTREMES)
def test_random_hostile_data_at_extreme_settings(name):
    for seed in range(15):
        data, model = hostile(np.random.default_rng(seed), 600), EXTREMES[name]()
        for block in np.split(data, [4, 30, 150, 300, 450]):
            model.learn_many(block[:, 3:], block[:, :3])
            for dist in (model.predict_dist_one({0: 1.0}), model.forecast_dist(10)[-1]):
                assert is_sound(dist), seed
        assert np.isfinite(model.simulate(3, 5, seed)).all(), seed
        assert np.isfinite(model.connectedness().table).all(), seed
        assert np.isfinite(model.coefficients().upper).all(), seed


def test_unequal_discounts_survive_flat_and_duplicated_series():
    data = returns(40_000, 4)
    data[100:, 1], data[:, 3] = 0, data[:, 2]
    model = TVVAR(1, [1.0, 0.99, 0.9, 0.95, 0.98])
    trace = traced(model, data)
    assert 0.93 < coverage(trace.pit[1000:, 0]) < 0.98
    assert is_sound(model.forecast_dist(10)[-1])
