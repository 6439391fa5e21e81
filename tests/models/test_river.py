"""Both estimators as river sees them. CI also runs this file on the previous release of river."""

import copy
import math
import pickle

import pandas as pd
import pytest
from river import checks, compose, datasets, evaluate, metrics, preprocessing

from tests.models.helpers import PAPER, as_dicts, both_models, fed, returns, state
from tvvar_stream import TVVAR, AutoTVVAR

YS, XS = as_dicts(returns(120)), as_dicts(returns(120, 2, seed=1), "uv")


@pytest.mark.parametrize(
    "model", [*(TVVAR(**params) for params in TVVAR._unit_test_params()), AutoTVVAR()], ids=type
)
def test_rivers_own_checks_with_nothing_skipped(model):
    assert not model._unit_test_skips()
    names = {check.__name__ for check in checks.yield_checks(model)}
    assert {"check_pickling", "check_emerging_features", "check_shuffle_features_no_impact"} <= names
    checks.check_estimator(model)


@both_models
def test_asking_changes_nothing(make):
    asked, left = make(), fed(make(), YS, XS)
    for row, (x, y) in enumerate(zip(XS, YS, strict=True)):
        asked.predict_dist_one({"u": 50.0, "unseen": 1.0})
        if row % 40 == 39:
            asked.forecast(3, XS[:3])[2].dist.interval()
            asked.simulate(2, 3), asked.coefficients(), asked.connectedness(), asked.noise_dist()
        asked.learn_one(x, y)
    assert state(asked) == state(left)


@both_models
def test_the_callers_dicts_are_neither_kept_nor_changed(make):
    model, x, y = make(), {}, {}
    for features, values in zip(XS, YS, strict=True):
        x.update(features), y.update(values)
        model.predict_one(x).clear()
        model.learn_one(x, y)
        assert (x, y) == (features, values)
        x.update(u=1e9), y.update(a=1e9)
    assert state(model) == state(fed(make(), YS, XS))


@both_models
def test_memory_does_not_grow(make):
    model = fed(make(), YS, XS)
    before = model._raw_memory_usage
    assert fed(model, YS * 10, XS * 10)._raw_memory_usage == before


@both_models
def test_predictions_are_finite_floats_from_the_first_row(make):
    model = make()
    assert model.predict_one({}) == {}
    assert model.predict_dist_one({}) is None
    for x, y in zip(XS, YS, strict=True):
        model.learn_one(x, y | {"zero": 0.0})
        prediction = model.predict_one(x)
        assert list(prediction) == ["a", "b", "c", "zero"]
        assert all(type(value) is float and math.isfinite(value) for value in prediction.values())


@both_models
@pytest.mark.parametrize("rows", [0, 1, 60])
@pytest.mark.parametrize(
    "duplicate",
    [
        lambda model: pickle.loads(pickle.dumps(model)),
        copy.deepcopy,
        lambda model: model.clone(include_attributes=True),
    ],
    ids=["pickle", "deepcopy", "clone"],
)
def test_a_copy_carries_on_alike_and_alone(make, rows, duplicate):
    model = fed(make(), YS[:rows], XS[:rows])
    twin, before = duplicate(model), state(model)
    assert twin.predict_one(XS[rows]) == model.predict_one(XS[rows])
    assert state(fed(twin, YS[rows:], XS[rows:])) == state(fed(make(), YS, XS))
    assert state(model) == before


@both_models
def test_a_clone_has_learned_nothing(make):
    assert state(fed(make(), YS).clone()) == state(make())


def test_a_clone_keeps_or_changes_parameters():
    model = fed(TVVAR(1, [0.9, 0.95, 1, 1], prior_mean=[[0, 0.1, 0]] * 4, **PAPER), YS)
    assert model.clone()._get_params() == model._get_params()
    assert model.clone({"order": 3}).order == 3
    twin = model.clone({"beta": 0.9, "prior_variance": 1000}, include_attributes=True)
    assert (twin.beta, model.beta, twin.predict_one({})) == (0.9, 0.98, model.predict_one({}))
    with pytest.raises(ValueError, match="'order' is not a mutable attribute"):
        model.clone({"order": 3}, include_attributes=True)


@both_models
def test_a_pipeline_passes_on_features_forecasts_and_distributions(make):
    pipeline, alone = compose.Select("u") | preprocessing.StandardScaler() | make(), make()
    scaler = preprocessing.StandardScaler()
    for x, y in zip(XS, YS, strict=True):
        pipeline.learn_one(x, y)
        scaler.learn_one({"u": x["u"]})
        alone.learn_one(scaler.transform_one({"u": x["u"]}), y)
    scaled = scaler.transform_one({"u": XS[0]["u"]})
    assert pipeline.predict_one(XS[0]) == alone.predict_one(scaled)
    assert pipeline.predict_one(XS[0]).dist.logpdf(YS[0]) == alone.predict_dist_one(scaled).logpdf(YS[0])
    assert pipeline.forecast(2, [XS[0]] * 2) == alone.forecast(2, [scaled] * 2)
    assert pipeline.clone().predict_one(XS[0]) == {}


@both_models
def test_a_pipeline_learns_frames(make):
    pipeline = compose.Select("u") | make()
    pipeline.learn_many(pd.DataFrame(XS), pd.DataFrame(YS))
    assert state(pipeline[-1]) == state(fed(make(), YS, [{"u": x["u"]} for x in XS]))


def score(model, stream, **options):
    metric = metrics.multioutput.MicroAverage(metrics.MAE())
    return evaluate.progressive_val_score(stream, model, metric, **options).get()


@both_models
def test_a_feature_that_explains_a_series_lowers_its_error(make):
    stocks = [x for x, _ in datasets.SP500Stocks()]
    market = [{"market": sum(x.values()) - x["JPM"]} for x in stocks]
    with_market = score(make(), [(x, {"JPM": y["JPM"]}) for x, y in zip(market, stocks, strict=True)])
    assert with_market < 0.85 * score(make(), [({}, {"JPM": y["JPM"]}) for y in stocks])


def test_a_delay_scores_the_one_step_forecast_against_a_later_row():
    model, errors = TVVAR(), []
    for y, later in zip(YS, YS[5:], strict=False):
        model.learn_one({}, y)
        errors += [abs(later[name] - mean) for name, mean in model.predict_one({}).items()]
    assert score(TVVAR(), [({}, y) for y in YS], delay=5) == pytest.approx(sum(errors) / len(errors))
