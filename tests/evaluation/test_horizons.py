import math
import pickle

import numpy as np
import pytest
from river import evaluate, preprocessing

from tests.evaluation.helpers import ibm_rows, paper_model, stream, var_of_order
from tvvar_stream import TVVAR, AutoTVVAR
from tvvar_stream.evaluation import MAE, ME, MSSE, HorizonEvaluator, LogScore


class LastValue:
    def __init__(self):
        self.last, self.features = {}, []

    def learn_one(self, x, y):
        self.last = dict(y)

    def forecast(self, horizon, xs):
        self.features.append(xs)
        return [self.last] * horizon


def run(data, *arguments, **keywords):
    evaluator = HorizonEvaluator(*arguments, **keywords)
    for x, y in data:
        evaluator.update(x, y)
    return evaluator


@pytest.mark.parametrize(("warmup", "first_origin"), [(0, 1), (10, 10)])
def test_the_last_value_of_a_ramp_is_wrong_by_the_horizon(warmup, first_origin):
    ramp = [({}, {"A": float(t)}) for t in range(30)]
    scores = run(ramp, LastValue(), ME(), [7, 1, 3], warmup=warmup).metrics
    assert {h: (metric.get(), metric.rows) for h, metric in scores.items()} == {
        h: (h, 31 - first_origin - h) for h in (1, 3, 7)
    }


@pytest.mark.parametrize("estimator", [TVVAR, AutoTVVAR])
def test_one_step_is_progressive_validation_even_in_a_pipeline(estimator):
    data = [({"t": math.sin(t)}, y) for t, (_, y) in enumerate(stream(var_of_order(1, 60, seed=0)))]
    data[20][1]["B"] = None
    pipeline, scores = preprocessing.StandardScaler() | estimator(), MAE() + MSSE() + LogScore()
    ours = run(data, pipeline.clone(), scores, [1, 3]).metrics[1]
    assert ours.get() == pytest.approx(evaluate.progressive_val_score(data, pipeline, scores).get())


@pytest.mark.parametrize("form", ["full", "printed"])
def test_each_forecast_meets_its_own_outcome(form):
    data, model, densities = stream(var_of_order(2, 40, seed=1)), paper_model(), []
    for t, (x, y) in enumerate(data[:-4]):
        model.learn_one(x, y)
        if t >= 1:
            densities.append(model.forecast_dist(4, form=form)[3].logpdf(data[t + 4][1]))
    metric = run(data, paper_model(), LogScore(), [4], form=form).metrics[4]
    assert (metric.rows, metric.get()) == (40 - 2 - 4 + 1, pytest.approx(np.mean(densities)))


def test_later_features_are_used_only_if_given():
    evaluator = HorizonEvaluator(model := LastValue(), MAE(), [3])
    evaluator.update({"day": 1}, {"A": 0.0})
    evaluator.update({"day": 2}, {"A": 0.0}, later=[{"day": 3}])
    assert [[x["day"] for x in xs] for xs in model.features] == [[1, 1, 1], [2, 3, 3]]


def test_a_refused_row_and_a_pickle_leave_no_trace_and_memory_is_constant():
    data = stream(var_of_order(1, 120, seed=2))
    whole, broken = (run(rows, TVVAR(), LogScore(), [1, 5]) for rows in (data, data[:40]))
    with pytest.raises(ValueError, match="'A'"):
        broken.update({}, {"A": math.inf})
    assert len(pickle.dumps(whole)) < 1.1 * len(pickle.dumps(broken))
    broken = pickle.loads(pickle.dumps(broken))
    for x, y in data[40:]:
        broken.update(x, y)
    assert broken.metrics[5].get() == whole.metrics[5].get()
    assert repr(broken).startswith("+1 LogScore: -")


@pytest.mark.parametrize(
    ("model", "keywords", "cause"),
    [
        (TVVAR(), {"horizons": []}, "at least one step"),
        (TVVAR(), {"horizons": [0]}, "each horizon must be a whole number from 1"),
        (TVVAR(), {"horizons": [1], "warmup": -1}, "warmup must be"),
        (TVVAR(), {"horizons": [1], "form": "paper"}, "form must be one of"),
        (LastValue(), {"horizons": [1], "form": "printed"}, "needs forecast_dist"),
    ],
)
def test_bad_arguments_are_named(model, keywords, cause):
    with pytest.raises(ValueError, match=cause):
        HorizonEvaluator(model, MAE(), **keywords)


def test_twenty_step_means_stay_sane_on_the_ibm_data():
    scores = run(stream(ibm_rows()), paper_model(), MAE(), [1, 20]).metrics
    assert all(scores[20].by_series[name] < 2 * scores[1].by_series[name] for name in "AB")
