import math
import pickle
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from river import evaluate, metrics, preprocessing, utils
from scipy import linalg, stats

from tests.evaluation.helpers import ibm_rows, paper_model, stream, var_of_order
from tvvar_stream import TVVAR, AutoTVVAR, evaluation
from tvvar_stream.evaluation import MAE, ME, MSSE, Coverage, LogScore

METRICS = [MAE, ME, MSSE, Coverage, LogScore]

REFERENCE = [
    (1, 0.98, 0.9, (5.258327, 3.994467), (2.908144, 1.387243), (0.106235, 0.122528), -6.098208),
    (2, 0.98, 0.9, (5.353080, 4.050148), (1.247541, 1.290799), (0.063334, 0.088775), -6.141320),
    (2, 0.98, 0.99, (5.353080, 4.050148), (5.009599, 4.868377), (0.063334, 0.088775), -6.872976),
    (5, 0.8, 0.9, (8.824577, 6.926142), (1.173121, 1.067440), (0.165371, -0.039792), -7.156714),
    (2, 1.0, 0.9, (5.270399, 4.002511), (1.259888, 1.302747), (-0.203436, 0.245724), -6.113882),
    (0, 0.98, 0.9, (5.070932, 3.862208), (1.490663, 1.091989), (0.009716, 0.058203), -6.049122),
]


class Forecast(dict):
    """Another library's prediction: a dict with a .dist."""

    def __init__(self, names, cov, logpdf=None):
        super().__init__(dict.fromkeys(names, 0.0))
        self.dist = SimpleNamespace(names=names, mean=np.zeros(len(names)), cov=cov, logpdf=logpdf)


def prior_forecast(delta):
    """Of the first row at order 0 and beta 0.9, which the model cannot make: it knows no names yet."""
    spread = (1 + 1000 / delta) * np.eye(2) / 1.1
    density = stats.multivariate_t(np.zeros(2), spread / 9, df=9)
    return Forecast(("A", "B"), spread / 7, lambda y: density.logpdf([y["A"], y["B"]]))


def holed(rows=120):
    """C lists late, B has None, NaN and absent values, and one row is empty."""
    data = stream(var_of_order(1, rows, seed=3))
    for t, (x, y) in enumerate(data):
        x["season"] = math.sin(t)
        if t < 30:
            del y["C"]
    data[40][1]["B"], data[41][1]["B"] = None, math.nan
    del data[42][1]["B"]
    data[50][1].clear()
    return data


@pytest.mark.parametrize(("order", "delta", "beta", "mae", "msse", "me", "log_score"), REFERENCE)
def test_reference_values_on_the_ibm_data(order, delta, beta, mae, msse, me, log_score):
    data, scores = stream(ibm_rows()), MAE() + MSSE() + ME() + LogScore()
    if order == 0:
        scores.update(data[0][1], prior_forecast(delta))
    evaluate.progressive_val_score(data, paper_model(order, delta, beta), scores)
    for metric, expected in zip(scores, (mae, msse, me), strict=False):
        assert list(metric.by_series.values()) == pytest.approx(expected, abs=1e-6)
    assert scores[3].get() == pytest.approx(log_score, abs=1e-6)
    assert scores[3].rows == 888 - order


def test_rows_with_holes_match_scipy():
    model, scores = TVVAR(1, 0.99, 0.9), MAE() + ME() + MSSE() + Coverage(0.8) + LogScore()
    terms, densities = {name: [] for name in "ABC"}, []
    for x, y in holed():
        prediction = model.predict_one(x)
        scores.update(y, prediction)
        model.learn_one(x, y)
        seen = [name for name in prediction if y.get(name) is not None and not math.isnan(y[name])]
        if not seen:
            continue
        dist = prediction.dist
        places = [dist.names.index(name) for name in seen]
        cov, errors = (
            dist.cov[np.ix_(places, places)],
            np.array([y[name] - prediction[name] for name in seen]),
        )
        standardised = np.linalg.solve(linalg.sqrtm(cov), errors)
        inside = np.abs(errors) <= stats.t.ppf(0.9, 9) * np.sqrt(cov.diagonal() * 7 / 9)
        for name, *values in zip(seen, np.abs(errors), errors, standardised**2, inside, strict=True):
            terms[name].append(values)
        densities.append(stats.multivariate_t(0 * errors, cov * 7 / 9, df=9).logpdf(errors))
    assert [len(terms[name]) for name in "ABC"] == [118, 115, 88]
    for place, metric in enumerate(scores[:4]):
        expected = {name: np.mean(values, axis=0)[place] for name, values in terms.items()}
        assert metric.by_series == pytest.approx(expected)
        assert metric.get() == pytest.approx(np.mean(list(expected.values())))
    assert scores[4].get() == pytest.approx(np.mean(densities))


@pytest.mark.parametrize("estimator", [TVVAR, AutoTVVAR])
def test_a_pipeline_with_holes_runs_in_progressive_validation(estimator):
    scores = MAE() + ME() + MSSE() + Coverage() + LogScore()
    evaluate.progressive_val_score(holed(), preprocessing.StandardScaler() | estimator(), scores)
    assert np.isfinite(scores.get()).all()
    assert all(metric.rows > 100 for metric in scores)


def test_mae_is_rivers_on_complete_rows():
    data = stream(var_of_order(1, 60, seed=1))
    ours = evaluate.progressive_val_score(data, TVVAR(), MAE())
    rivers = evaluate.progressive_val_score(data, TVVAR(), metrics.multioutput.MacroAverage(metrics.MAE()))
    assert ours.get() == pytest.approx(rivers.get())


@pytest.mark.parametrize("kind", METRICS)
def test_a_rolling_window_equals_a_fresh_metric_on_its_rows(kind):
    model, rolling, fresh = TVVAR(), utils.Rolling(kind, window_size=25), kind()
    data = holed(60)
    for t, (x, y) in enumerate(data):
        if t >= 34:
            y["A"] = None  # delisted, so it must leave the window altogether
        prediction = model.predict_one(x)
        rolling.update(y, prediction)
        if t >= 35:
            fresh.update(y, prediction)
        model.learn_one(x, y)
    assert rolling.get() == pytest.approx(fresh.get())
    assert rolling.rows == fresh.rows == 24


@pytest.mark.parametrize("kind", METRICS)
def test_nothing_to_score_and_refused_rows_leave_no_trace(kind):
    model, metric = TVVAR(), kind()
    model.learn_many(None, var_of_order(0, 30, seed=0))
    prediction = model.predict_one({})
    for y_true, y_pred in [({0: 1.0}, {}), ({0: 1.0}, None), ({"new": 1.0}, prediction), ({}, prediction)]:
        metric.update(y_true, y_pred)
    for bad in (math.inf, "1.5"):
        with pytest.raises(ValueError, match="series 1"):
            metric.update({0: 1.0, 1: bad}, prediction)
    with pytest.raises(ValueError, match="w must be"):
        metric.update({0: 1.0}, prediction, w=math.nan)
    assert metric.rows == 0
    assert math.isnan(metric.get())


def test_weights_count_as_repeats():
    metric = MAE()
    metric.update({"A": 1.0}, {"A": 0.0}, w=3)
    metric.update({"A": 5.0}, {"A": 0.0})
    metric.update({"A": 99.0}, {"A": 0.0}, w=0)
    assert metric.get() == 2.0


@given(st.lists(st.integers(-12, 12), min_size=3, max_size=3), st.integers(0, 1000))
def test_mean_msse_does_not_depend_on_units(exponents, seed):
    draws, units = var_of_order(0, 6, seed), 10.0 ** np.array(exponents)
    cov, errors = draws[1:].T @ draws[1:], draws[0]
    metric = MSSE()
    metric.update(dict(enumerate(errors * units)), Forecast((0, 1, 2), cov * np.outer(units, units)))
    assert metric.get() == pytest.approx(errors @ np.linalg.solve(cov, errors) / 3)


def test_better_means_nearer_the_ideal_from_either_side():
    def after(metric, *errors):
        metric.update(dict(enumerate(errors)), Forecast(tuple(range(len(errors))), np.eye(len(errors))))
        return metric

    assert after(ME(), 1.0, 1.0) > after(ME(), -3.0, 3.0)
    assert after(MSSE(), 1.1) > after(MSSE(), 0.1)
    assert after(MAE(), 1.0) > after(MAE(), -2.0) > MAE()


@pytest.mark.parametrize("kind", [MSSE, Coverage, LogScore])
def test_plain_predictions_are_refused_where_a_distribution_is_needed(kind):
    with pytest.raises(TypeError, match=rf"{kind.__name__} needs predictions with a \.dist"):
        kind().update({"A": 1.0}, {"A": 0.0})


def test_clone_starts_afresh_and_pickle_does_not():
    metric = evaluate.progressive_val_score(holed(60), TVVAR(), Coverage(0.5))
    assert (metric.clone().level, metric.clone().rows) == (0.5, 0)
    assert pickle.loads(pickle.dumps(metric)).by_series == metric.by_series
    with pytest.raises(ValueError, match=r"level must be a number in \(0, 1\)"):
        Coverage(95)


def test_public_names_load_on_first_use():
    assert all(getattr(evaluation, name).__name__ == name for name in evaluation.__all__)
    code = "import sys, tvvar_stream.cli.tune; print({'river', 'numba', 'polars'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
