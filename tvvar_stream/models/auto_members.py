"""AutoTVVAR's kernels for its members: conjugate regressions whose coefficients drift around a prior.

A *return* member regresses each series' distance from its anchor on the others', all in current volatilities.
A *level* member regresses the values themselves on their lagged distance from the centre and their last change.

Regressors are the constant, the features, the first lags and the second lags. A member uses as many as its
order allows, and holds rows ``bounds[k]:bounds[k + 1]`` of these arrays, which all members share:

    m   coefficients   (rows, series)
    R   uncertainty    (rows, most regressors): the coefficients' covariance, as a multiple of the noise
    F   design         (2, most regressors): the next row's regressors for each kind of member
"""

import math

import numpy as np

from tvvar_stream._jit import kernel
from tvvar_stream._types import Floats, Ints
from tvvar_stream.models.auto_series import LAST, Records, anchor, anchor_kind, clip, unit
from tvvar_stream.models.factors import span

RETURNS, LEVELS = 0, 1

NAMES = ("own lags", "shrunk VAR", "loose VAR", "steady levels", "drifting levels", "shifting levels")
KINDS = (RETURNS, RETURNS, RETURNS, LEVELS, LEVELS, LEVELS)
ORDERS = (0, 1, 1, 2, 1, 1)
# Prior variances of the standardised coefficients. That of the lags is shared out among the series.
CONSTANT_PRIORS = (0.002, 0.002, 0.002, 1.0, 1.0, 1.0)
FEATURE_PRIORS = (0.0005, 0.005, 0.05, 10.0, 1.0, 1.0)
LAG_PRIORS = (0.0, 0.005, 0.06, 0.5, 0.5, 0.5)
# The share of its prior variance by which a coefficient drifts in one row: 1 - ρ².
DRIFTS = (2e-4, 2e-4, 2e-4, 2e-5, 6e-4, 1e-2)
MEMBERS = len(NAMES)
MOST_LEVEL_SERIES = 64  # in a wider universe the level members have no lags

RETURN_LIMIT = 3.0  # on a standardised lag
LEVEL_LIMIT = 6.0


@kernel
def prior_variance(member: int, regressor: int, features: int, series: int) -> float:
    if regressor > features:
        return LAG_PRIORS[member] / series
    return FEATURE_PRIORS[member] if regressor else CONSTANT_PRIORS[member]


@kernel(inline=True)
def _inverse_root(variance: float) -> float:
    return 1.0 / math.sqrt(variance) if variance > 0.0 else 0.0


@kernel
def level_frame(series: Records, features: Records) -> Floats:
    """For each regressor of a level member: its centre, its inverse scale, and 1 if it is a first lag that
    is its own series' anchor. The inverse scale of anything that has not yet moved is 0."""
    first, p = 1 + len(features), len(series)
    frame = np.zeros((3, first + 2 * p))
    frame[1, 0] = 1.0
    for j in range(len(features)):
        frame[0, 1 + j], frame[1, 1 + j] = features[j].centre, _inverse_root(features[j].variance)
    for i in range(p):
        one = series[i]
        frame[0, first + i] = one.centre
        if one.count > 0.0:
            frame[1, first + i] = _inverse_root(one.loss_of_centre)
            frame[1, first + p + i] = _inverse_root(one.loss_of_last)
            frame[2, first + i] = 1.0 if anchor_kind(one) == LAST else 0.0
    return frame


@kernel
def set_design(
    series: Records, outlook: Records, frame: Floats, x: Floats, calm: float, design: Floats
) -> None:
    """``calm`` is the usual volatility over the present one: a level member learns more from calm rows."""
    first, p = 1 + len(x), len(series)
    design[RETURNS, 0], design[LEVELS, 0] = 1.0, calm
    for j in range(1, first):
        design[RETURNS, j] = (x[j - 1] - frame[0, j]) * frame[1, j]
        design[LEVELS, j] = calm * design[RETURNS, j]
    for i in range(p):
        one, j = series[i], first + i
        design[RETURNS, j] = outlook[i].first_lag
        design[LEVELS, j] = calm * clip((one.lag1 - one.centre) * frame[1, j], LEVEL_LIMIT)
        design[LEVELS, j + p] = calm * clip((one.lag1 - one.lag2) * frame[1, j + p], LEVEL_LIMIT)


@kernel
def set_baselines(series: Records, outlook: Records, first_pull: float, second_pull: float) -> None:
    """The forecasts to which the regressions add. The pulls are own-lag coefficients common to all series."""
    for i in range(len(series)):
        one, ahead = series[i], outlook[i]
        inverse = 1.0 / unit(one) if one.count > 0.0 else 0.0
        ahead.first_lag = clip((one.lag1 - anchor(one, one.lag2)) * inverse, RETURN_LIMIT)
        ahead.second_lag = clip((one.lag2 - anchor(one, one.lag3)) * inverse, RETURN_LIMIT)
        pull = first_pull * ahead.first_lag + second_pull * ahead.second_lag
        ahead.return_baseline = anchor(one, one.lag1) + ahead.unit * pull
        ahead.level_baseline = one.lag1 if anchor_kind(one) == LAST else one.centre


@kernel
def forecast_members(
    m: Floats, R: Floats, bounds: Ints, design: Floats, outlook: Records, means: Floats, Q: Floats, RF: Floats
) -> None:
    """Each member's mean, and the factor Q = 1 + F'RF by which its uncertain coefficients widen the noise."""
    p = len(outlook)
    for k in range(MEMBERS):
        kind, top, q = KINDS[k], bounds[k], bounds[k + 1] - bounds[k]
        for i in range(p):
            means[k, i] = 0.0
        for j in range(q):
            RF[k, j] = 0.0
        for j in range(q):
            value, row = design[kind, j], top + j
            for i in span(0, p):
                means[k, i] += value * m[row, i]
            for i in span(0, q):
                RF[k, i] += value * R[row, i]
        total = 0.0
        for j in range(q):
            total += design[kind, j] * RF[k, j]
        Q[k] = 1.0 + max(total, 0.0)
        for i in range(p):
            if kind == RETURNS:
                means[k, i] = outlook[i].return_baseline + outlook[i].unit * means[k, i]
            else:
                means[k, i] = outlook[i].level_baseline + means[k, i] / design[LEVELS, 0]


@kernel
def update_members(
    m: Floats, R: Floats, bounds: Ints, errors: Floats, Q: Floats, RF: Floats, weight: float
) -> None:
    """The Kalman step, on each member's errors in its own units. An outlying row has a small ``weight``."""
    for k in range(MEMBERS):
        top, q = bounds[k], bounds[k + 1] - bounds[k]
        # Holding a little back keeps R positive definite when a regressor is vast.
        inverse = 1.0 / ((Q[k] - 1.0) * (1.0 + 1e-9) + 1.0 / weight)
        for j in range(q):
            lead, row = RF[k, j], top + j
            for i in span(0, m.shape[1]):
                m[row, i] += lead * inverse * errors[k, i]
            for i in span(0, q):
                R[row, i] -= lead * RF[k, i] * inverse


@kernel
def _recentre(m: Floats, R: Floats, top: int, q: int, old: Floats, new: Floats) -> None:
    """Move a level member's constant so that its forecasts stay the same when the centres move."""
    p = m.shape[1]
    first = old.shape[1] - 2 * p
    for j in range(1, min(q, first + p)):
        shift = (new[0, j] - old[0, j]) * old[1, j]
        for i in span(0, p):
            m[top, i] += shift * m[top + j, i]
        for i in span(0, q):
            R[top, i] += shift * R[top + j, i]
    for j in range(1, q):
        R[top, 0] += (new[0, j] - old[0, j]) * old[1, j] * R[top, j]
        R[top + j, 0] = R[top, j]
    for i in range(p):
        j = first + i
        if old[1, j] > 0.0:
            m[top, i] -= (1.0 - old[2, j]) * (new[0, j] - old[0, j])


@kernel
def _reanchor(m: Floats, R: Floats, top: int, q: int, old: Floats, new: Floats, prior: float) -> None:
    """When a series' anchor changes, so does the prior mean of its own lag. What was learned is kept."""
    p = m.shape[1]
    first = old.shape[1] - 2 * p
    for j in range(first, min(q, first + p)):
        if new[2, j] != old[2, j] and old[1, j] > 0.0:
            change = (new[2, j] - old[2, j]) / old[1, j]
            m[top + j, j - first] -= change
            for i in range(q):
                m[top + i, j - first] += change * R[top + i, j] / prior


@kernel
def evolve_members(m: Floats, R: Floats, bounds: Ints, old: Floats, new: Floats) -> None:
    """Let the coefficients drift: m = ρm and R = ρ²R + (1 - ρ²) prior, which keeps R bounded.

    A level member also follows the move from the ``old`` frame to the ``new``, so that its coefficients keep
    their meaning in the data's units, as far as that leaves them no more uncertain than the prior.
    """
    p = m.shape[1]
    features, keep = old.shape[1] - 2 * p - 1, np.empty(old.shape[1])
    for k in range(MEMBERS):
        top, q, rho = bounds[k], bounds[k + 1] - bounds[k], math.sqrt(1.0 - DRIFTS[k])
        if KINDS[k] == LEVELS:
            _recentre(m, R, top, q, old, new)
            _reanchor(m, R, top, q, old, new, LAG_PRIORS[k] / p)
        for j in range(q):
            keep[j] = rho
            if KINDS[k] == LEVELS and old[1, j] > 0.0:
                room = math.sqrt(prior_variance(k, j, features, p) / abs(R[top + j, j]))
                keep[j] *= min(old[1, j] / new[1, j], max(room, 1.0))
        for j in range(q):
            lead, row = keep[j], top + j
            for i in span(0, p):
                m[row, i] *= lead
            for i in span(0, q):
                R[row, i] *= lead * keep[i]
            R[row, j] += DRIFTS[k] * prior_variance(k, j, features, p)
