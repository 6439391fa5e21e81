"""AutoTVVAR's compiled step: score the row, reweigh the members, learn, and forecast the next row.

No kernel of the model reorders sums, so its state is the same to the bit whichever entry point is used.
"""

import math
from typing import NamedTuple

import numpy as np

from tvvar_stream._jit import kernel
from tvvar_stream._types import Floats, Ints
from tvvar_stream.models import auto_covariance as covariance
from tvvar_stream.models import auto_members as members
from tvvar_stream.models.auto_members import KINDS, LEVELS, MEMBERS, RETURNS
from tvvar_stream.models.auto_series import (
    LEARNED,
    MISSING,
    Records,
    clip,
    jump_size,
    learn_feature,
    learn_series,
    screen,
)
from tvvar_stream.models.factors import expand, factorise, span, whiten

DOFS = (4.0, 8.0, 20.0)
TAILS = len(DOFS)
MEMBER_MEMORY = 0.995
TAIL_MEMORY = 0.99
MEMBER_FLOOR = -25.0  # on a log weight, so that any member can come back quickly
TAIL_FLOOR = -5.0
LEAST_WEIGHT = 1e-6  # a member with less is left out of the mixture


class Bank(NamedTuple):
    """All that the step works on."""

    # Learned.
    series: Records
    features: Records
    moments: Floats
    market: Floats
    dials: Floats
    dial_uncertainty: Floats
    coefficients: Floats
    uncertainty: Floats
    log_weights: Floats  # the members', then the tails'
    # Derived, by ``forecast``.
    bounds: Ints
    outlook: Records
    shape: Floats
    design: Floats
    gains: Floats  # RF
    weights: Floats  # as log_weights
    widenings: Floats  # Q
    means: Floats  # the members', then the mixture's


@kernel
def _normalise(log_weights: Floats, start: int, stop: int, weights: Floats) -> None:
    total = 0.0
    for k in range(start, stop):
        weight = math.exp(log_weights[k])
        weights[k] = weight if weight >= LEAST_WEIGHT else 0.0
        total += weights[k]
    for k in range(start, stop):
        weights[k] /= total


@kernel
def forecast_means(bank: Bank, x: Floats, calm: float) -> None:
    frame = members.level_frame(bank.series, bank.features)
    members.set_design(bank.series, bank.outlook, frame, x, calm, bank.design)
    means, weights = bank.means, bank.weights
    members.forecast_members(
        bank.coefficients,
        bank.uncertainty,
        bank.bounds,
        bank.design,
        bank.outlook,
        means,
        bank.widenings,
        bank.gains,
    )
    for i in range(len(bank.series)):
        means[MEMBERS, i] = 0.0
        for k in range(MEMBERS):
            means[MEMBERS, i] += weights[k] * means[k, i]


@kernel(inline=True)
def forecast(bank: Bank) -> None:
    """Derive the next row's forecast from what was learned, with every feature at zero."""
    _normalise(bank.log_weights, 0, MEMBERS, bank.weights)
    _normalise(bank.log_weights, MEMBERS, MEMBERS + TAILS, bank.weights)
    series, dials, outlook = bank.series, bank.dials, bank.outlook
    calm = covariance.forecast_covariance(series, bank.moments, bank.market, dials, outlook, bank.shape)
    members.set_baselines(series, outlook, dials[covariance.LAG_DIALS], dials[covariance.LAG_DIALS + 1])
    forecast_means(bank, np.zeros(len(bank.features)), calm)


@kernel
def _sort_series(series: Records, outlook: Records, y: Floats, means: Floats) -> tuple[Ints, int, int]:
    """The series to learn from, then the rest that were observed, then the missing; and the first two ends."""
    p = len(y)
    for i in range(p):
        outlook[i].verdict = screen(series[i], y[i], y[i] - means[MEMBERS, i])
    order, placed, learned, observed = np.empty(p, np.int64), 0, 0, 0
    for verdict in range(MISSING + 1):
        observed = placed
        for i in range(p):
            if outlook[i].verdict == verdict:
                order[placed], placed = i, placed + 1
        if verdict == LEARNED:
            learned = placed
    return order, learned, observed


@kernel
def _sorted_factor(shape: Floats, order: Ints) -> Floats:
    """Each leading block of this factor is the factor of those series alone."""
    p = len(order)
    factor = np.empty((p, p))
    for i in range(p):
        for j in range(i, p):
            factor[i, j] = shape[order[i], order[j]]
    factorise(factor)
    return factor


@kernel
def _precision(factor: Floats, order: Ints, n: int) -> Floats:
    """The inverse of the first n series' block, by Takahashi's recursion, put back in the model's order."""
    inverse, row = np.empty((n, n)), np.empty(n)
    for j in range(n - 1, -1, -1):
        for i in span(j + 1, n):
            row[i] = 0.0
        for k in range(j + 1, n):
            lead = factor[j, k]
            for i in span(j + 1, n):
                row[i] -= lead * inverse[k, i]
        inverse[j, j] = 1.0 / factor[j, j]
        for i in range(j + 1, n):
            inverse[j, i] = inverse[i, j] = row[i]
            inverse[j, j] -= factor[j, i] * row[i]
    if n == len(order):
        return inverse
    precision = np.zeros((len(order), len(order)))
    for i in range(n):
        for j in range(n):
            precision[order[i], order[j]] = inverse[i, j]
    return precision


@kernel
def _whitened_errors(
    outlook: Records, means: Floats, y: Floats, factor: Floats, order: Ints, n: int
) -> Floats:
    white = np.zeros((MEMBERS, len(y)))
    for k in range(MEMBERS):
        for j in range(n):
            white[k, j] = (y[order[j]] - means[k, order[j]]) / outlook[order[j]].width
        whiten(factor, white[k])
    return white


@kernel
def _log_densities(white: Floats, Q: Floats, n: int, size: float) -> Floats:
    """Of the first n series under each member and tail, in ``size`` dimensions, less half the log determinant."""
    densities = np.empty((MEMBERS, TAILS))
    for t, dof in enumerate(DOFS):
        constant = math.lgamma(0.5 * (dof + size)) - math.lgamma(0.5 * dof)
        for k in range(MEMBERS):
            distance = 0.0
            for j in range(n):
                distance += white[k, j] * white[k, j]
            scale = Q[k] * (dof - 2.0)
            densities[k, t] = (
                constant
                - 0.5 * size * math.log(math.pi * scale)
                - 0.5 * (dof + size) * math.log1p(distance / scale)
            )
    return densities


@kernel
def _log_mixture(densities: Floats, weights: Floats) -> float:
    top, total = -math.inf, 0.0
    for k in range(MEMBERS):
        for t in range(TAILS):
            top = max(top, densities[k, t]) if weights[k] > 0.0 else top
    for k in range(MEMBERS):
        for t in range(TAILS):
            total += weights[k] * weights[MEMBERS + t] * math.exp(min(densities[k, t] - top, 0.0))
    return top + math.log(total)


@kernel
def _reweigh(densities: Floats, weights: Floats, log_weights: Floats) -> None:
    """Sequential Bayes factors, with old evidence fading: for each member over the tails, and the reverse."""
    top, evidence = -math.inf, np.full(MEMBERS + TAILS, 1e-300)
    for k in range(MEMBERS):
        for t in range(TAILS):
            top = max(top, densities[k, t])
    for k in range(MEMBERS):
        for t in range(TAILS):
            density = math.exp(densities[k, t] - top)
            evidence[k] += weights[MEMBERS + t] * density
            evidence[MEMBERS + t] += weights[k] * density
    for start, stop, memory, floor in (
        (0, MEMBERS, MEMBER_MEMORY, MEMBER_FLOOR),
        (MEMBERS, MEMBERS + TAILS, TAIL_MEMORY, TAIL_FLOOR),
    ):
        best = -math.inf
        for k in range(start, stop):
            log_weights[k] += math.log(evidence[k])
            best = max(best, log_weights[k])
        for k in range(start, stop):
            log_weights[k] = max(memory * (log_weights[k] - best), floor)


@kernel
def _row_weight(series: Records, outlook: Records, weights: Floats, size: float, distance: float) -> float:
    """Student t's weight, which is small for an outlying row.

    It tends to 1 where series seldom move, or their zeros would pass for the rule and their ticks for outliers.
    """
    dof, activity, count = 0.0, 0.0, 0
    for t in range(TAILS):
        dof += weights[MEMBERS + t] * DOFS[t]
    for i in range(len(series)):
        if outlook[i].verdict == LEARNED:
            activity, count = activity + 1.0 / series[i].usual_gap, count + 1
    dof /= (activity / count) ** 3
    return (dof + size) / (dof - 2.0 + distance)


@kernel
def _expected_products(
    outlook: Records, z: Floats, weight: float, factor: Floats, order: Ints, n: int
) -> Floats:
    """weight zz', plus the conditional covariance of the series that are not learned from."""
    p = len(z)
    products = np.empty((p, p))
    for i in range(p):
        lead = z[i]
        for j in span(0, p):
            products[i, j] = weight * (lead * z[j])
    if n < p:
        rest, spread = np.empty((p - n, p - n)), np.empty((p - n, p - n))
        for i in range(p - n):
            for j in range(i, p - n):
                rest[i, j] = factor[n + i, n + j]
        expand(rest, 1.0, spread)
        for i in range(p - n):
            ahead = outlook[order[n + i]]
            spread[i, i] = max(spread[i, i] - ahead.own - ahead.guard, 0.0)
            for j in range(p - n):
                products[order[n + i], order[n + j]] += spread[i, j]
    return products


@kernel
def _pull(bank: Bank, y: Floats, precision: Floats, widening: float, z: Floats) -> tuple[Floats, float]:
    """Fill z, with conditional means for the series that are not learned from. Returns Ωz and z'Ωz."""
    p, outlook = len(y), bank.outlook
    a, distance = np.zeros(p), 0.0
    for i in range(p):
        if outlook[i].verdict == LEARNED:
            lead = z[i] = clip(y[i] - bank.means[MEMBERS, i], jump_size(bank.series[i])) / (
                widening * outlook[i].width
            )
            for j in span(0, p):
                a[j] += lead * precision[i, j]
    for i in range(p):
        distance += a[i] * z[i]
        if outlook[i].verdict != LEARNED:
            for j in range(p):
                z[i] += bank.shape[i, j] * a[j]
    return a, max(distance, 0.0)


@kernel
def _member_errors(outlook: Records, means: Floats, errors: Floats, calm: float) -> Floats:
    """Each member's errors in its own units, given the mixture's."""
    own = np.empty((MEMBERS, len(errors)))
    for k in range(MEMBERS):
        for i in range(len(errors)):
            error = errors[i] + (means[MEMBERS, i] - means[k, i] if outlook[i].verdict == LEARNED else 0.0)
            own[k, i] = clip(error / outlook[i].unit, 6.0) if KINDS[k] == RETURNS else error * calm
    return own


@kernel(inline=True)
def _learn_jointly(
    bank: Bank, y: Floats, factor: Floats, white: Floats, order: Ints, n: int, errors: Floats
) -> None:
    """Learn all that spans the series from the first n of ``order``, and fill in the mixture's ``errors``."""
    series, outlook, weights, Q = bank.series, bank.outlook, bank.weights, bank.widenings
    precision, z = _precision(factor, order, n), np.zeros(len(y))
    size, widening, return_share = 0.0, 0.0, 0.0
    for i in order[:n]:
        # A direction that holds only a guard, as between two copies of a series, is no dimension of the data.
        size += 1.0 - outlook[i].guard * precision[i, i]
    size = max(size, 0.1)
    for k in range(MEMBERS):
        widening += weights[k] * math.sqrt(Q[k])
        return_share += weights[k] if KINDS[k] == RETURNS else 0.0
    a, distance = _pull(bank, y, precision, widening, z)
    weight = _row_weight(series, outlook, weights, size, distance)
    for i in range(len(y)):
        errors[i] = z[i] * widening * outlook[i].width

    _reweigh(_log_densities(white, Q, n, size), weights, bank.log_weights)
    own_errors = _member_errors(outlook, bank.means, errors, bank.design[LEVELS, 0])
    members.update_members(
        bank.coefficients, bank.uncertainty, bank.bounds, own_errors, Q, bank.gains, weight
    )

    move, information = covariance.factor_move(outlook, precision, a)
    slope = information * (weight * move * move - 1.0)
    gradient = covariance.dial_gradient(
        series, outlook, bank.moments, bank.market, bank.dials, precision, z, a, weight, slope, return_share
    )
    covariance.turn_dials(bank.dials, bank.dial_uncertainty, gradient)
    covariance.learn_market(bank.market, weight * distance / size - 1.0, move, weight)
    covariance.learn_own_variances(series, outlook, precision, a, weight)
    covariance.learn_moments(
        series, outlook, bank.moments, _expected_products(outlook, z, weight, factor, order, n)
    )
    covariance.track_market(series, bank.moments)


@kernel
def _log_score(bank: Bank, factor: Floats, white: Floats, order: Ints, n: int) -> float:
    score = _log_mixture(_log_densities(white, bank.widenings, n, float(n)), bank.weights)
    for j in range(n):
        score -= math.log(math.sqrt(factor[j, j]) * bank.outlook[order[j]].width)
    return score


@kernel(inline=True)
def learn_row(bank: Bank, x: Floats, y: Floats, scored: bool) -> float:
    """Learn one row. If ``scored``, returns the log density of its observed part, or NaN if there is none."""
    series, features, outlook, means = bank.series, bank.features, bank.outlook, bank.means
    if len(x):
        forecast_means(bank, x, bank.design[LEVELS, 0])
    order, learned, observed = _sort_series(series, outlook, y, means)
    score, errors = math.nan, np.zeros(len(y))
    if observed:
        factor = _sorted_factor(bank.shape, order)
        white = _whitened_errors(outlook, means, y, factor, order, observed)
        if scored:
            score = _log_score(bank, factor, white, order, observed)
        if learned:
            _learn_jointly(bank, y, factor, white, order, learned, errors)
    old = members.level_frame(series, features)
    for i in range(len(y)):
        learn_series(series[i], y[i], int(outlook[i].verdict), means[MEMBERS, i], errors[i])
    for j in range(len(x)):
        learn_feature(features[j], x[j])
    new = members.level_frame(series, features)
    members.evolve_members(bank.coefficients, bank.uncertainty, bank.bounds, old, new)
    return score
