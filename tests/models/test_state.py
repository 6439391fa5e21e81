"""Checkpoints of the estimators."""

import datetime
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.models.helpers import PAPER, as_dicts, both_models, fed, returns, state
from tests.models.reference import Reference
from tvvar_stream import TVVAR, AutoTVVAR, checkpoint


def reloaded(model, folder):
    checkpoint.save(model, folder / "model.ckpt")
    return checkpoint.load(folder / "model.ckpt")


@pytest.mark.parametrize("make", [TVVAR, lambda: TVVAR(2, 0.9, 1.0, prior_mean=0.5, **PAPER), AutoTVVAR])
def test_a_restart_after_every_row_cannot_be_seen(make):
    xs, ys = returns(130, 2, seed=1), returns(130, 5)
    ys[:10, 0] = ys[60:80, 1] = xs[:30, 0] = np.nan
    ys[70:110, 2], ys[:, 4] = 0, ys[:, 3]
    unbroken, restarted = make(), make()
    for x, y in zip(as_dicts(xs, "uv"), as_dicts(ys), strict=True):
        restarted = type(restarted)._from_state(restarted._to_state())
        assert restarted.predict_one(x) == unbroken.predict_one(x)
        restarted.learn_one(x, y)
        unbroken.learn_one(x, y)
    assert state(restarted) == state(unbroken)


@both_models
def test_names_come_back_from_a_file(make, tmp_path):
    model = fed(make(), as_dicts(returns(20, 6), ["$é", np.int64(3), ("FX", (1, "EUR")), None, 0.5, "3"]))
    assert reloaded(model, tmp_path).predict_one({}) == model.predict_one({})


def test_parameters_come_back_from_a_file(tmp_path):
    model = TVVAR(1, np.array([0.9, 1.0]), 0.95, prior_mean=np.array([[0.1], [0.5]]), **PAPER)
    assert reloaded(model, tmp_path)._get_params() == model._get_params()


@both_models
@pytest.mark.parametrize("name", [datetime.date(2030, 1, 1), np.datetime64(1, "ns"), ("a", b"b")], ids=type)
def test_a_name_that_a_file_cannot_hold_is_refused_but_pickles(make, name, tmp_path):
    model = fed(make(), [{name: 1.0}])
    with pytest.raises(ValueError, match="rename it, or pickle the model"):
        reloaded(model, tmp_path)
    assert pickle.loads(pickle.dumps(model)).names == (name,)


@both_models
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"series": ["a", "b"]}, "has shape"),
        ({"learned": {}}, "is missing"),
        ({"parameters": {"x": 1}}, "'x'"),
    ],
)
def test_state_that_does_not_fit_is_refused(make, change, message):
    with pytest.raises(checkpoint.CheckpointError, match=f"is damaged: .*{message}"):
        make._from_state(fed(make(), returns(20))._to_state() | change)


def test_the_stored_matrices_are_what_their_description_says():
    data, reference = returns(40, 4), Reference(4, 1, 0.98, 0.9, **PAPER)
    for y in data:
        reference.learn(y)
    learned = fed(TVVAR(1, 0.98, 0.9, **PAPER), data)._to_state()["learned"]
    G, L = np.eye(5), np.eye(4)
    G[np.tril_indices(5, -1)], L[np.tril_indices(4, -1)] = (
        learned["regressor_factor"],
        learned["noise_factor"],
    )
    assert (learned["rows"], learned["updates"]) == (40, 39)
    assert_allclose(learned["coefficients"], reference.m)
    assert_allclose(G.T * learned["regressors"]["variance"] @ G, reference.P)
    assert_allclose(L * learned["noise_pivots"] @ L.T, reference.S)


def test_a_checkpoint_of_the_first_release_still_loads(request):
    """The file is TVVAR(2) after the first 30 of these rows. Never write it again."""
    rows = [({"u": np.cos(t)}, {"a": np.sin(t * t), "b": t % 7 if t > 9 else None}) for t in range(40)]
    xs, ys = zip(*rows, strict=True)
    model = checkpoint.load(request.path.with_name("tvvar_format_1.ckpt"))
    found, expected = (
        each.predict_dist_one({"u": 1}) for each in (fed(model, ys[30:], xs[30:]), fed(TVVAR(2), ys, xs))
    )
    assert_allclose(found.mean, expected.mean, rtol=1e-9)
    assert_allclose(found.cov, expected.cov, rtol=1e-9)
