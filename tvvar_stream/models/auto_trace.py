"""AutoTVVAR's kernels for learning many rows in one call, and for reporting on each."""

import math
from typing import TypeAlias

import numpy as np

from tvvar_stream._jit import kernel
from tvvar_stream._types import Floats
from tvvar_stream.models.auto_members import MEMBERS
from tvvar_stream.models.auto_step import DOFS, TAILS, Bank, forecast, learn_row
from tvvar_stream.models.factors import span
from tvvar_stream.models.student import mixture_cdf, mixture_quantile, t_quantile
from tvvar_stream.models.trace import Trace

Margins: TypeAlias = tuple[Floats, Floats, Floats, Floats]
NO_TRACE = Trace.allocate(0, 0, MEMBERS)


@kernel
def _margins(bank: Bank) -> Margins:
    """The components that have any weight: their weights, each series' centres and widths, and their tails."""
    p, n = len(bank.series), 0
    for k in range(MEMBERS):
        n += TAILS if bank.weights[k] > 0.0 else 0
    weights, dofs, centres, widths, c = np.empty(n), np.empty(n), np.empty((p, n)), np.empty((p, n)), 0
    for k in range(MEMBERS):
        for t in range(TAILS if bank.weights[k] > 0.0 else 0):
            weights[c], dofs[c] = bank.weights[k] * bank.weights[MEMBERS + t], DOFS[t]
            multiplier = bank.widenings[k] * (1.0 - 2.0 / DOFS[t])
            for i in range(p):
                centres[i, c] = bank.means[k, i]
                widths[i, c] = bank.outlook[i].width * math.sqrt(multiplier * bank.shape[i, i])
            c += 1
    return weights, centres, widths, dofs


@kernel
def _covariance(bank: Bank, out: Floats) -> None:
    """The noise, widened by the members' uncertainty, plus their disagreement."""
    p, widening, shape = len(out), 0.0, bank.shape
    vector = np.empty(p)
    for k in range(MEMBERS):
        widening += bank.weights[k] * bank.widenings[k]
    for i in range(p):
        vector[i] = bank.outlook[i].width
    for i in range(p):
        lead = vector[i]
        for j in span(0, p):
            out[i, j] = widening * (lead * vector[j]) * shape[i, j]
    for k in range(MEMBERS):
        weight = bank.weights[k]
        for i in range(p):
            vector[i] = bank.means[k, i] - bank.means[MEMBERS, i]
        for i in range(p if weight > 0.0 else 0):
            lead = vector[i]
            for j in span(0, p):
                out[i, j] += weight * (lead * vector[j])
    for i in range(p):
        out[i, i] *= 1.0 + 1e-13


@kernel
def _judge(bank: Bank, y: Floats, margins: Margins, pit: Floats) -> None:
    weights, centres, widths, dofs = margins
    for i in range(len(y)):
        if bank.series[i].count >= 0.0 and not math.isnan(y[i]):
            pit[i] = mixture_cdf(y[i], weights, centres[i], widths[i], dofs)


@kernel
def _standard_quantiles(level: float) -> Floats:
    """For the lower bound and the upper, that of each component's tail."""
    standard = np.empty((2, MEMBERS * TAILS))
    for c in range(MEMBERS * TAILS):
        standard[0, c] = t_quantile(0.5 * (1.0 - level), DOFS[c]) if c < TAILS else standard[0, c - TAILS]
        standard[1, c] = -standard[0, c]
    return standard


@kernel
def _report(bank: Bank, margins: Margins, level: float, standard: Floats, trace: Trace, t: int) -> None:
    weights, centres, widths, dofs = margins
    tail, heaviness = 0.5 * (1.0 - level), 0.0
    for i in range(len(bank.series)):
        trace.mean[t, i] = bank.means[MEMBERS, i]
        trace.lower[t, i] = mixture_quantile(tail, weights, centres[i], widths[i], dofs, standard[0])
        trace.upper[t, i] = mixture_quantile(1.0 - tail, weights, centres[i], widths[i], dofs, standard[1])
    for c in range(len(weights)):
        heaviness += weights[c] / dofs[c]
    for k in range(MEMBERS):
        trace.members[t, k] = bank.weights[k]
    trace.ready[t], trace.dof[t] = True, 1.0 / heaviness


@kernel
def run(bank: Bank, xs: Floats, ys: Floats, level: float, trace: Trace) -> None:
    """Learn rows, and fill in the trace unless it is empty. With no rows, only derive the forecast.

    There is one entry point because numba compiles all of the step again for each kernel that calls it.
    """
    traced = len(trace.ready) > 0
    if traced:
        standard, margins = _standard_quantiles(level), _margins(bank)
    for t in range(max(len(ys), 1)):
        if traced:
            _judge(bank, ys[t], margins, trace.pit[t])
        score = learn_row(bank, xs[t], ys[t], traced) if len(ys) else math.nan
        forecast(bank)
        if traced:
            trace.log_score[t], margins = score, _margins(bank)
            _report(bank, margins, level, standard, trace, t)
            _covariance(bank, trace.cov[t])
