import numpy as np
import pytest
from river import evaluate
from scipy.special import multigammaln

from tests.evaluation.helpers import paper_model, stream, var_of_order
from tvvar_stream import TVVAR, AutoTVVAR
from tvvar_stream.evaluation import LogLikelihood


def printed_formula(y, d, delta, beta):
    """The paper's filter and its likelihood, with every matrix written out."""
    p, n = y.shape[1], 1 / (1 - beta)
    k = (beta * (1 - p) + p) / (beta * (2 - p) + p - 1)
    m, P, S = np.zeros((d * p + 1, p)), 1000 * np.eye(d * p + 1), np.eye(p)
    c = -p / 2 * np.log(2 * np.pi**2) - p * (n - p) / 2 * np.log(k)
    total = (len(y) - d) * (c + multigammaln((n + 1) / 2, p) - multigammaln(n / 2, p))
    for t in range(d, len(y)):
        F, R, before = np.r_[1, y[t - d : t][::-1].ravel()], P / delta, S / (n - 2)
        Q, e = F @ R @ F + 1, y[t] - F @ m
        K = R @ F / Q
        m, P, S = m + np.outer(K, e), R - Q * np.outer(K, K), S / k + np.outer(e, e) / Q
        after = S / (n - 2)
        U = np.linalg.cholesky(np.linalg.inv(before)).T
        L = np.linalg.eigvalsh(np.eye(p) - np.linalg.inv(U.T) @ np.linalg.inv(after) @ np.linalg.inv(U) / k)
        assert np.abs(L[:-1]).max(initial=0) < 1e-10
        total += -e @ np.linalg.solve(after, e) / 2 - p / 2 * np.log(L[-1])
        total += (n - p) / 2 * np.log(np.linalg.det(before) / np.linalg.det(after))
    return total


@pytest.mark.parametrize(
    ("series", "order", "delta", "beta"), [(2, 2, 0.98, 0.9), (3, 1, 1, 0.99), (1, 3, 0.8, 0.8)]
)
def test_it_is_the_printed_formula(series, order, delta, beta):
    rows = var_of_order(2, 150, seed=series)[:, :series]
    metric = evaluate.progressive_val_score(stream(rows), paper_model(order, delta, beta), LogLikelihood())
    assert metric.get() == pytest.approx(printed_formula(rows, order, delta, beta), rel=1e-7)


def test_partial_rows_are_passed_over_and_an_exact_forecast_stays_finite():
    model, metric = paper_model(), LogLikelihood()
    model.learn_many(None, var_of_order(1, 30, seed=0))
    prediction = model.predict_one({})
    metric.update({0: 1.0, 1: 1.0}, prediction)
    assert metric.rows == 0
    metric.update(dict(prediction), prediction)
    assert np.isfinite(metric.get())


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (AutoTVVAR(), "only for predict_one of a TVVAR"),
        (TVVAR(beta=1), "below 1"),
        (TVVAR(beta=0.8), "above 0.8571"),
    ],
)
def test_it_is_refused_where_it_is_undefined(model, cause):
    data = [({}, dict(enumerate(row))) for row in np.random.default_rng(0).standard_normal((30, 8))]
    with pytest.raises(ValueError, match=cause):
        evaluate.progressive_val_score(data, model, LogLikelihood())
