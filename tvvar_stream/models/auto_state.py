"""AutoTVVAR's arrays: making them, growing them, and storing what was learned."""

from itertools import pairwise

import numpy as np

from tvvar_stream._types import Floats, Ints, State
from tvvar_stream.models import auto_covariance as covariance
from tvvar_stream.models import auto_members as members
from tvvar_stream.models.auto_members import LEVELS, MEMBERS
from tvvar_stream.models.auto_series import FEATURE, JUMP_MEMORY, SERIES
from tvvar_stream.models.auto_step import TAILS, Bank
from tvvar_stream.models.auto_trace import NO_TRACE, run
from tvvar_stream.models.learner import copy_into

PRIOR_LOG_WEIGHTS = (0.0, 0.0, -1.0, -3.0, -4.0, -5.0)
_MOMENTS = ("fast_moments", "medium_moments", "slow_moments")


def orders(series: int) -> list[int]:
    wide = series > members.MOST_LEVEL_SERIES
    return [
        0 if wide and kind == LEVELS else order
        for kind, order in zip(members.KINDS, members.ORDERS, strict=True)
    ]


def prior_variances(member: int, series: int, features: int) -> Floats:
    priors = (
        members.CONSTANT_PRIORS[member],
        members.FEATURE_PRIORS[member],
        members.LAG_PRIORS[member] / series,
    )
    return np.repeat(priors, (1, features, orders(series)[member] * series))


def member_arrays(bank: Bank) -> list[tuple[Floats, Floats]]:
    """Views of each member's coefficients and of their uncertainty."""
    return [
        (bank.coefficients[top:end], bank.uncertainty[top:end, : end - top])
        for top, end in pairwise(bank.bounds)
    ]


def allocate(series: int, features: int) -> Bank:
    """A bank that has learned nothing, and has no forecast."""
    sizes = [1 + features + order * series for order in orders(series)]
    bank = Bank(
        series=np.zeros(series, SERIES),
        features=np.zeros(features, FEATURE),
        moments=np.zeros((len(_MOMENTS), series, series)),
        market=np.zeros(len(covariance.MARKET)),
        dials=np.array(covariance.DIAL_MEANS),
        dial_uncertainty=np.diag(np.square(covariance.DIAL_SPREADS)),
        coefficients=np.zeros((sum(sizes), series)),
        uncertainty=np.zeros((sum(sizes), max(sizes))),
        log_weights=np.concatenate([PRIOR_LOG_WEIGHTS, np.zeros(TAILS)]),
        bounds=np.cumsum([0, *sizes], dtype=np.int64),
        outlook=np.zeros(series, covariance.OUTLOOK),
        shape=np.zeros((series, series)),
        design=np.zeros((2, 1 + features + 2 * series)),
        gains=np.zeros((MEMBERS, max(sizes))),
        weights=np.zeros(MEMBERS + TAILS),
        widenings=np.zeros(MEMBERS),
        means=np.zeros((MEMBERS + 1, series)),
    )
    bank.series["count"], bank.series["rows_since_jump"] = -1, JUMP_MEMORY
    for field in ("fast_variance", "medium_variance", "slow_variance", "usual_gap"):
        bank.series[field] = 1
    for member, (_, uncertainty) in enumerate(member_arrays(bank)):
        np.fill_diagonal(uncertainty, prior_variances(member, series, features))
    return bank


def _with_forecast(bank: Bank) -> Bank:
    run(bank, np.empty((0, 0)), np.empty((0, 0)), 0.0, NO_TRACE)
    return bank


def grown(old: Bank | None, series: int, features: int) -> Bank:
    """A larger bank, with all that the old one learned."""
    bank = allocate(series, features)
    if old is not None:
        known = len(old.series)
        bank.series[:known], bank.features[: len(old.features)] = old.series, old.features
        bank.moments[:, :known, :known] = old.moments
        for name in ("market", "dials", "dial_uncertainty", "log_weights"):
            getattr(bank, name)[:] = getattr(old, name)
        pairs = zip(member_arrays(bank), member_arrays(old), orders(series), strict=True)
        for member, ((coefficients, uncertainty), (learned, left), order) in enumerate(pairs):
            places = _places(old, series, features, order)
            kept = len(places)
            # More series share the lags' prior. Coefficients that are still more uncertain than it shrink to it.
            shrink = np.minimum(1, prior_variances(member, series, features)[places] / left.diagonal()[:kept])
            coefficients[places, :known] = learned[:kept] * shrink[:, None]
            uncertainty[np.ix_(places, places)] = left[:kept, :kept] * np.sqrt(np.outer(shrink, shrink))
    return _with_forecast(bank)


def _places(old: Bank, series: int, features: int, order: int) -> Ints:
    """Where the old bank's regressors stand among the new."""
    lags = [1 + features + lag * series + np.arange(len(old.series)) for lag in range(order)]
    return np.concatenate([np.arange(1 + len(old.features)), *lags])


def _stored(bank: Bank) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Views of what was learned, by key: the plain arrays, and the symmetric ones, of which half is stored."""
    plain = {f"series.{field}": bank.series[field] for field in SERIES.names or ()}
    plain |= {f"features.{field}": bank.features[field] for field in FEATURE.names or ()}
    plain |= {"market": bank.market, "dials": bank.dials, "log_weights": bank.log_weights}
    symmetric = dict(zip(_MOMENTS, bank.moments, strict=True)) | {"dial_uncertainty": bank.dial_uncertainty}
    for name, (coefficients, uncertainty) in zip(members.NAMES, member_arrays(bank), strict=True):
        plain[f"{name}.coefficients"], symmetric[f"{name}.uncertainty"] = coefficients, uncertainty
    return plain, symmetric


def export(bank: Bank) -> State:
    plain, symmetric = _stored(bank)
    halves = {key: matrix[np.tri(len(matrix), dtype=bool)] for key, matrix in symmetric.items()}
    return {key: array.copy() for key, array in plain.items()} | halves


def restore(learned: State, series: int, features: int) -> Bank:
    bank = allocate(series, features)
    plain, symmetric = _stored(bank)
    for key, array in plain.items():
        copy_into(array, learned, key)
    for key, matrix in symmetric.items():
        lower = np.tri(len(matrix), dtype=bool)
        half = matrix[lower]
        copy_into(half, learned, key)
        matrix[lower] = matrix.T[lower] = half
    return _with_forecast(bank)
