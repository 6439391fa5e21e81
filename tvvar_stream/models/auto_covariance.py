"""AutoTVVAR's kernels for the noise covariance that its members share, and for the dials that tune it.

The covariance is diag(width) C diag(width).

    S   moments     (3, p, p): running products of the errors. The fast one is in the data's units, and the
                    medium and slow ones in each series' ``unit``
    C   shape       a blend of the three, with the market factor rescaled and each series' own variance added
    z   errors      the mixture's, in widths
    Ω   precision   the inverse of C among the series that are learned from, and zero elsewhere
    a   pull        Ωz
"""

import math

import numpy as np

from tvvar_stream._jit import kernel
from tvvar_stream._types import Floats
from tvvar_stream.models.auto_series import (
    JUMP_MEMORY,
    LEARNED,
    Record,
    Records,
    clip,
    learning_rate,
    record_type,
    unit,
)
from tvvar_stream.models.factors import span

OUTLOOK = record_type(
    "unit",
    "width",
    "fast_ratio",  # the log of a variance over unit²
    "slow_ratio",
    "own",  # added to the diagonal of C, as an estimate
    "guard",  # added to the diagonal of C, for safety
    "loading",  # on the market factor
    "first_lag",  # standardised
    "second_lag",
    "return_baseline",
    "level_baseline",
    "verdict",  # on the value in the row being learned
)
"""What follows from the state about each series' next value."""

# The market's memories: how surprising whole rows have been, and the size and sign of its factor.
MARKET = ("fast_surprise", "slow_surprise", "factor_surprise", "factor_trend")
FAST_SURPRISE, SLOW_SURPRISE, FACTOR_SURPRISE, FACTOR_TREND = range(4)
MARKET_RATES = (0.4, 0.06, 0.03, 0.1)

# Each dial's prior mean and standard deviation.
DIALS = {
    "fast_moments": (-2.5, 0.8),  # the log of a weight in the blend
    "medium_moments": (-0.9, 0.8),
    "slow_moments": (-1.0, 0.8),
    "own_variance": (-1.5, 0.8),
    "variance": (0.0, 0.25),  # effects on the log of each series' variance
    "fast_ratio": (0.0, 0.25),
    "slow_ratio": (0.0, 0.25),
    "trend": (0.0, 0.25),
    "trend_squared": (1.2, 0.25),
    "fast_surprise": (0.3, 0.25),
    "slow_surprise": (0.8, 0.25),
    "factor": (0.2, 0.25),  # effects on the log of the market factor's variance
    "factor_surprise": (0.6, 0.25),
    "factor_trend": (-0.5, 0.25),
    "first_lag": (0.0, 0.06),  # own-lag coefficients common to all series
    "second_lag": (0.0, 0.04),
}
OWN_DIAL, SERIES_DIALS, FACTOR_DIALS, LAG_DIALS = 3, 4, 11, 14
DIAL_MEANS = tuple(mean for mean, _ in DIALS.values())
DIAL_SPREADS = tuple(spread for _, spread in DIALS.values())
DIAL_DRIFT = 0.0004
DIAL_RANGE = 4.0  # prior standard deviations

MOMENT_RATES = (0.06, 0.012, 0.0015)
OWN_RATE = 0.06
OWN_CLIP = 16.0
YOUTH = 0.3
QUIET_FLOOR = 0.35
JUMP_BOOST = 5.0
STALE_GROWTH = 0.25
MOST_STALE = 25.0
RIDGE = 1e-8


@kernel(inline=True)
def _variance_signals(one: Record, ahead: Record, market: Floats) -> tuple[float, ...]:
    trend = one.trend
    return 1.0, ahead.fast_ratio, ahead.slow_ratio, trend, trend * trend, market[0], market[1]


@kernel(inline=True)
def _factor_signals(market: Floats) -> tuple[float, ...]:
    return 1.0, market[FACTOR_SURPRISE], market[FACTOR_TREND]


@kernel
def _factor_variance(market: Floats, dials: Floats) -> float:
    exponent = 0.0
    for k, signal in enumerate(_factor_signals(market)):
        exponent += dials[FACTOR_DIALS + k] * signal
    return math.exp(clip(exponent, 2.0))


@kernel
def _set_widths(series: Records, market: Floats, dials: Floats, outlook: Records) -> None:
    for i in range(len(series)):
        one, ahead = series[i], outlook[i]
        ahead.unit = ahead.width = unit(one)
        ahead.fast_ratio = math.log(0.05 + one.fast_variance / ahead.unit**2)
        ahead.slow_ratio = math.log(one.slow_variance / ahead.unit**2)
        if one.count > 0.0:
            exponent = 0.0
            for k, signal in enumerate(_variance_signals(one, ahead, market)):
                exponent += dials[SERIES_DIALS + k] * signal
            ahead.width *= math.exp(0.5 * clip(exponent, 4.0))
        if one.rows_since_jump < JUMP_MEMORY:
            ahead.width *= math.sqrt(1.0 + JUMP_BOOST * 0.6**one.rows_since_jump)


@kernel
def _blend(S: Floats, dials: Floats, outlook: Records, C: Floats) -> None:
    p = len(C)
    fast, medium, slow, inverse = math.exp(dials[0]), math.exp(dials[1]), math.exp(dials[2]), np.empty(p)
    for i in range(p):
        inverse[i] = 1.0 / outlook[i].unit
    for i in range(p):
        lead = inverse[i]
        for j in span(0, p):
            C[i, j] = fast * (lead * inverse[j]) * S[0, i, j] + medium * S[1, i, j] + slow * S[2, i, j]


@kernel
def _rescale_factor(series: Records, multiplier: float, outlook: Records, C: Floats) -> None:
    """Multiply the variance of the market portfolio, and leave what is uncorrelated with it."""
    p = len(C)
    loading, variance = np.zeros(p), 1e-6
    for i in range(p):
        share = series[i].market_share
        for j in span(0, p):
            loading[j] += share * C[i, j]
    for i in range(p):
        variance += series[i].market_share * loading[i]
    for i in range(p):
        loading[i] = outlook[i].loading = loading[i] / math.sqrt(variance)
    for i in range(p):
        lead = loading[i]
        for j in span(0, p):
            C[i, j] += (multiplier - 1.0) * (lead * loading[j])


@kernel
def _usual_variance_ratio(series: Records, outlook: Records) -> float:
    """The geometric mean of unit² over the slow variance."""
    total, count = 0.0, 0
    for i in range(len(series)):
        if series[i].count > 0.0:
            total, count = total + math.log(series[i].medium_variance / series[i].slow_variance), count + 1
    return math.exp(total / max(count, 1))


@kernel
def _add_diagonal(series: Records, dials: Floats, outlook: Records, C: Floats) -> float:
    """Shrink towards each series' own variance, most while it has few rows for so many series.

    Guard against series that only look safe: one that has gone far quieter than the rest, as under a peg,
    and one that has stopped moving, whose next move must make up for the rows it sat out.
    """
    p, weight, usual = len(C), math.exp(dials[OWN_DIAL]), _usual_variance_ratio(series, outlook)
    for i in range(p):
        one, ahead = series[i], outlook[i]
        youth = (1.0 + YOUTH * p) / max(one.count, 1.0)
        ahead.own = (weight + youth * youth / (1.0 + youth)) * one.own_variance / ahead.unit**2
        if one.count <= 1.0:
            ahead.own = 1.0
        variance = C[i, i] + ahead.own
        quiet = QUIET_FLOOR * min(usual, 1.0) * one.slow_variance - one.medium_variance
        stale = min(STALE_GROWTH * (one.still_rows / one.usual_gap - 2.0), MOST_STALE)
        ahead.guard = max(quiet, 0.0) / ahead.width**2 + variance * (max(stale, 0.0) + RIDGE)
        C[i, i] = variance + ahead.guard
    return 1.0 / math.sqrt(usual)


@kernel
def forecast_covariance(
    series: Records, S: Floats, market: Floats, dials: Floats, outlook: Records, C: Floats
) -> float:
    """Set the widths and the shape. Returns the usual volatility over the present one."""
    _set_widths(series, market, dials, outlook)
    _blend(S, dials, outlook, C)
    _rescale_factor(series, _factor_variance(market, dials), outlook, C)
    return _add_diagonal(series, dials, outlook, C)


@kernel
def _blend_gradient(
    S: Floats, outlook: Records, precision: Floats, a: Floats, weight: float, out: Floats
) -> None:
    p = len(a)
    sums, inverse = np.zeros((3, p)), np.empty(p)
    for i in range(p):
        inverse[i] = 1.0 / outlook[i].unit
    for i in range(p):
        lead, scale = weight * a[i], inverse[i]
        for j in span(0, p):
            slope = lead * a[j] - precision[i, j]
            sums[0, j] += slope * scale * S[0, i, j]
            sums[1, j] += slope * S[1, i, j]
            sums[2, j] += slope * S[2, i, j]
    for j in range(p):
        out[0] += 0.5 * sums[0, j] * inverse[j]
        out[1] += 0.5 * sums[1, j]
        out[2] += 0.5 * sums[2, j]


@kernel
def factor_move(outlook: Records, precision: Floats, a: Floats) -> tuple[float, float]:
    """The market factor's standardised move, and how much the row tells about it."""
    p = len(a)
    product, move, information = np.zeros(p), 0.0, 1e-12
    for i in range(p):
        lead = outlook[i].loading
        move += lead * a[i]
        for j in span(0, p):
            product[j] += lead * precision[i, j]
    for i in range(p):
        information += outlook[i].loading * product[i]
    return move / math.sqrt(abs(information)), information


@kernel
def dial_gradient(
    series: Records,
    outlook: Records,
    S: Floats,
    market: Floats,
    dials: Floats,
    precision: Floats,
    z: Floats,
    a: Floats,
    weight: float,
    factor_slope: float,
    return_share: float,
) -> Floats:
    """The slope of this row's log score in each dial, with the moments held as they are."""
    gradient = np.zeros(len(dials))
    _blend_gradient(S, outlook, precision, a, weight, gradient)
    for i in range(len(series)):
        one, ahead = series[i], outlook[i]
        if ahead.verdict == LEARNED:
            own = one.own_variance / ahead.unit**2
            gradient[OWN_DIAL] += 0.5 * own * (weight * a[i] * a[i] - precision[i, i])
            slope = 0.5 * (weight * a[i] * z[i] - 1.0 + ahead.guard * precision[i, i])
            for k, signal in enumerate(_variance_signals(one, ahead, market)):
                gradient[SERIES_DIALS + k] += slope * signal
            slope = return_share * weight * a[i] * ahead.unit / ahead.width
            gradient[LAG_DIALS] += slope * ahead.first_lag
            gradient[LAG_DIALS + 1] += slope * ahead.second_lag
    for k in range(SERIES_DIALS):
        gradient[k] *= math.exp(dials[k])
    slope = 0.5 * factor_slope * _factor_variance(market, dials)
    for k, signal in enumerate(_factor_signals(market)):
        gradient[FACTOR_DIALS + k] = slope * signal
    return gradient


@kernel
def turn_dials(dials: Floats, P: Floats, gradient: Floats) -> None:
    """Recursive maximum likelihood: a Newton step, with the curvature summed from the gradients' products."""
    n = len(dials)
    step, total = np.zeros(n), 1.0
    for j in range(n):
        for k in span(0, n):
            step[k] += gradient[j] * P[j, k]
    for j in range(n):
        total += gradient[j] * step[j]
    inverse = 1.0 / max(total * (1.0 + 1e-9), 1.0)
    for j in range(n):
        lead = step[j]
        offset = (dials[j] + lead * inverse - DIAL_MEANS[j]) * (1.0 - 0.5 * DIAL_DRIFT)
        dials[j] = DIAL_MEANS[j] + clip(offset, DIAL_RANGE * DIAL_SPREADS[j])
        for k in span(0, n):
            P[j, k] = (1.0 - DIAL_DRIFT) * (P[j, k] - lead * step[k] * inverse)
        P[j, j] += DIAL_DRIFT * DIAL_SPREADS[j] ** 2


@kernel
def learn_market(market: Floats, surprise: float, move: float, weight: float) -> None:
    news = (surprise, surprise, weight * move * move - 1.0, clip(move, 4.0))
    for k in range(len(market)):
        market[k] += MARKET_RATES[k] * (clip(news[k], 8.0) - market[k])


@kernel
def learn_own_variances(
    series: Records, outlook: Records, precision: Floats, a: Floats, weight: float
) -> None:
    for i in range(len(series)):
        one, ahead = series[i], outlook[i]
        if ahead.verdict == LEARNED:
            square = min(weight * a[i] * a[i] / precision[i, i], OWN_CLIP * one.usual_gap) / precision[i, i]
            square = (square + 1e-20) * ahead.width**2
            one.own_variance += learning_rate(OWN_RATE, one.count + 1.0) * (square - one.own_variance)


@kernel
def learn_moments(series: Records, outlook: Records, S: Floats, products: Floats) -> None:
    """Blend in the expected ``products`` of z. Each series has its own rate, yet S stays positive definite.

    A series that is not learned from keeps its variance, and only its correlations move.
    """
    p = len(series)
    keep, gain = np.empty(p), np.empty(p)
    for k in range(len(S)):
        for i in range(p):
            one, ahead = series[i], outlook[i]
            learned = ahead.verdict == LEARNED
            rate = learning_rate(MOMENT_RATES[k], one.count - 1.0 if learned else max(one.count, 2.0))
            keep[i], gain[i] = (
                math.sqrt(1.0 - rate),
                math.sqrt(rate) * ahead.width / (ahead.unit if k else 1.0),
            )
            if not learned:
                grown = keep[i] ** 2 * S[k, i, i] + gain[i] ** 2 * products[i, i]
                undo = math.sqrt(S[k, i, i] / grown) if S[k, i, i] > 0.0 else 0.0
                keep[i], gain[i] = undo * keep[i], undo * gain[i]
        for i in range(p):
            old, new = keep[i], gain[i]
            for j in span(0, p):
                S[k, i, j] = old * keep[j] * S[k, i, j] + new * gain[j] * products[i, j]


@kernel
def track_market(series: Records, S: Floats) -> None:
    """One step of the power method on the slow moments, leaning a little towards equal shares."""
    p = len(series)
    shares, length = np.full(p, 0.01), 0.0
    for i in range(p):
        share = series[i].market_share
        for j in span(0, p):
            shares[j] += share * S[2, i, j]
    for i in range(p):
        shares[i] = shares[i] if series[i].count > 0.0 else 0.0
        length += shares[i] * shares[i]
    for i in range(p):
        series[i].market_share = shares[i] / math.sqrt(length + 1e-12)
