"""AutoTVVAR's kernels that report on a forecast: its covariance, and each series' bounds and probabilities.

They give what ``Mixture`` gives, many times faster, by using the mixture's structure and its even tails.
"""

import math

import numpy as np

from tvvar_stream._jit import subkernel
from tvvar_stream._types import Floats
from tvvar_stream.models.auto_layout import DOFS, MEMBERS, TAILS, Records
from tvvar_stream.models.auto_series import clip
from tvvar_stream.models.factors import span

_TERMS = (DOFS // 2).astype(np.int64)
_RATIOS = 1.0 + (_TERMS[:, None] - 1.0) / np.arange(1, _TERMS.max())  # of each term to the one before


@subkernel
def _standard_margin(x: float, weights: Floats) -> tuple[float, float, float]:
    """The distribution function, density and its slope, for the mixed tails at a variance of one.

    With 2n degrees of freedom the first is the incomplete beta function I_u(n, n), a sum of n terms.
    """
    below, density, slope = 0.0, 0.0, 0.0
    for t in range(TAILS):
        dof = DOFS[t]
        inverse = 1.0 / math.sqrt(dof - 2.0 + x * x)
        u, v = 0.5 + 0.5 * x * inverse, 0.5 - 0.5 * x * inverse
        total = term = weights[MEMBERS + t] * u
        for j in span(0, _TERMS[t] - 1):
            term *= u * v * _RATIOS[t, j]
            total = total * u + term
        height = 2.0 * (dof - 1.0) * term * v * inverse
        below, density = below + total, density + height
        slope -= height * (dof + 1.0) * x * inverse * inverse
    return below, density, slope


@subkernel
def _margin(y: float, weights: Floats, work: Floats) -> tuple[float, float, float]:
    """The same over all members, whose centres and inverse deviations are the first two rows of ``work``."""
    below, density, slope = 0.0, 0.0, 0.0
    for k in range(MEMBERS):
        if weights[k] > 0.0:
            inverse = work[1, k]
            share, height, rise = _standard_margin(clip((y - work[0, k]) * inverse, 1e100), weights)
            below += weights[k] * share
            density += weights[k] * inverse * height
            slope += weights[k] * inverse * inverse * rise
    return below, density, slope


@subkernel
def _quantile(tail: float, y: float, weights: Floats, work: Floats) -> float:
    """Where ``_margin`` reaches a ``tail`` below a half: Halley's steps from y, within Chebyshev's bounds."""
    low, high, reach = math.inf, -math.inf, 1.0 / math.sqrt(tail)
    for k in range(MEMBERS):
        if weights[k] > 0.0:
            low, high = min(low, work[0, k] - reach / work[1, k]), max(high, work[0, k])
    for _ in range(500):
        below, density, slope = _margin(y, weights, work)
        low, high = (low, min(high, y)) if below > tail else (max(low, y), high)
        newton = (below - tail) / density
        bend = 0.5 * newton * slope / density
        moved = y - newton / (1.0 - bend)
        if abs(below - tail) < 1e-3 * tail and abs(bend) < 1e-3:
            return moved
        y = moved if abs(bend) < 0.5 and low < moved < high else 0.5 * (low + high)
        if not low < y < high:
            break
    return y


@subkernel
def set_deviations(widenings: Floats, work: Floats) -> None:
    for k in range(MEMBERS):
        work[1, k] = 1.0 / math.sqrt(widenings[k])


@subkernel
def _set_centres(means: Floats, i: int, inverse: float, work: Floats) -> None:
    for k in range(MEMBERS):
        work[0, k] = (means[k, i] - means[MEMBERS, i]) * inverse


@subkernel
def set_probabilities(
    series: Records,
    outlook: Records,
    C: Floats,
    weights: Floats,
    means: Floats,
    y: Floats,
    work: Floats,
    out: Floats,
) -> None:
    """Each series' probability of a value below its y. ``set_deviations`` comes first."""
    for i in range(len(y)):
        if series[i].count >= 0.0 and not math.isnan(y[i]):
            inverse = 1.0 / (outlook[i].width * math.sqrt(C[i, i]))
            _set_centres(means, i, inverse, work)
            out[i] = min(_margin((y[i] - means[MEMBERS, i]) * inverse, weights, work)[0], 1.0)


@subkernel
def set_bounds(
    outlook: Records,
    C: Floats,
    weights: Floats,
    means: Floats,
    tail: float,
    side: float,
    work: Floats,
    out: Floats,
) -> None:
    """The lower bounds, or with a ``side`` of -1 the upper. ``set_deviations`` comes first."""
    standard = -2.0  # each series' answer is nearly the next one's
    for i in range(len(out)):
        deviation = side * outlook[i].width * math.sqrt(C[i, i])
        _set_centres(means, i, 1.0 / deviation, work)
        standard = _quantile(tail, standard, weights, work)
        out[i] = means[MEMBERS, i] + deviation * standard


@subkernel
def set_covariance(
    outlook: Records,
    C: Floats,
    weights: Floats,
    widenings: Floats,
    means: Floats,
    vector: Floats,
    out: Floats,
) -> None:
    """The noise, widened by the members' uncertainty, plus their disagreement."""
    p, widening = len(out), 0.0
    for k in range(MEMBERS):
        widening += weights[k] * widenings[k]
    for i in range(p):
        vector[i] = outlook[i].width
    for i in span(0, p):
        lead = vector[i]
        for j in span(0, p):
            out[i, j] = widening * (lead * vector[j]) * C[i, j]
    for k in range(MEMBERS):
        weight = weights[k]
        for i in span(0, p):
            vector[i] = means[k, i] - means[MEMBERS, i]
        for i in span(0, p if weight > 0.0 else 0):
            lead = vector[i]
            for j in span(0, p):
                out[i, j] += weight * (lead * vector[j])
    for i in span(0, p):
        out[i, i] *= 1.0 + 1e-13  # vast disagreement would leave it singular to rounding


@subkernel
def summarise_mixture(weights: Floats, means: Floats, members: Floats, mean: Floats) -> float:
    """Copy out the members' weights and the mean. Returns the degrees of freedom of the most similar t."""
    heaviness = 0.0
    for k in range(MEMBERS):
        members[k] = weights[k]
    for i in span(0, len(mean)):
        mean[i] = means[MEMBERS, i]
    for t in range(TAILS):
        heaviness += weights[MEMBERS + t] / DOFS[t]
    return 1.0 / heaviness
