import math

import numpy as np
import pytest
from river import preprocessing
from scipy import special, stats

from tests.evaluation.helpers import paper_model, stream, var_of_order
from tvvar_stream import TVVAR, AutoTVVAR
from tvvar_stream.evaluation import BayesFactor
from tvvar_stream.evaluation.bayes import grade


def run(data, *models, **keywords):
    factor = BayesFactor(*models, **keywords)
    for x, y in data:
        factor.update(x, y)
    return factor


def test_each_factor_is_the_ratio_of_two_student_densities():
    rows, models = var_of_order(1, 40, seed=0), (paper_model(1, beta=0.9), paper_model(3, beta=0.95))
    factor, expected = BayesFactor(*models), []
    for t, (x, y) in enumerate(stream(rows)):
        dists = [model.predict_dist_one(x) for model in models]
        factor.update(x, y)
        if t < 3:
            assert factor.last_log_factor is None
            continue
        first, second = (
            stats.multivariate_t(dist.mean, dist.cov * (dof - 2) / dof, df=dof).logpdf(rows[t])
            for dist, dof in zip(dists, (9, 19), strict=True)
        )
        expected.append(first - second)
        assert factor.last_log_factor == pytest.approx(expected[-1])
    assert (factor.rows, factor.log_factor) == (37, pytest.approx(np.sum(expected)))


def test_any_two_models_compare_and_swapping_them_turns_the_sign():
    data = stream(var_of_order(2, 80, seed=1))
    data[30][1].clear()
    data[31][1]["A"] = None
    models = (AutoTVVAR(), preprocessing.StandardScaler() | TVVAR(order=2))
    forward = run(data, *(model.clone() for model in models), warmup=20)
    backward = run(data, *models[::-1], warmup=20)
    assert (forward.rows, forward.log_factor) == (59, -backward.log_factor)
    assert forward.probability == pytest.approx(special.expit(forward.log_factor), abs=1e-15)


def test_a_series_that_only_one_model_knows_is_left_out():
    rows = var_of_order(0, 40, seed=2)
    wide, narrow = TVVAR(), TVVAR()
    wide.learn_many(None, rows)
    narrow.learn_many(None, rows[:, :2])
    shared = {0: 0.1, 1: 0.2}
    expected = wide.predict_dist_one().logpdf(shared) - narrow.predict_dist_one().logpdf(shared)
    assert run([({}, shared | {2: 9.0})], wide, narrow).log_factor == expected


def test_the_true_order_wins():
    factor = run(stream(var_of_order(2, 500, seed=3)), TVVAR(1, 1.0), TVVAR(2, 1.0), warmup=50)
    assert repr(factor).endswith("over 450 rows: very strong evidence for the second model")


def test_refused_input_leaves_no_trace():
    factor = run(stream(var_of_order(1, 20, seed=4)), model := TVVAR(), TVVAR(order=0))
    before = repr(factor), model.predict_one()
    with pytest.raises(ValueError, match="'B'"):
        factor.update({}, {"A": 1.0, "B": math.inf})
    assert (repr(factor), model.predict_one()) == before
    with pytest.raises(ValueError, match="same object"):
        BayesFactor(model, model)


def test_grades():
    assert [grade(value) for value in (0.5, -2, 4, -900)] == ["weak", "positive", "strong", "very strong"]
