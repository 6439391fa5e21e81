"""The yardstick for the model's densities: exponentially weighted covariances with Student t tails.

Several decays and tails run side by side, and each bar is scored by the one that had been doing best before
it. Nothing is chosen in hindsight. Returns are centred on zero. Other values are centred both on their last
value and on their running mean, as further candidates.
"""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from tvvar_stream._jit import kernel
from tvvar_stream._types import Floats, Ints, State
from tvvar_stream.stream.scores import rearranged

DECAYS = (0.94, 0.97, 0.99, 0.997)
DOFS = (4.0, 6.0, 10.0)

_MEMORY = 0.998  # of the candidates' scores
_MEAN_DECAY = 0.99
_LEAST_VARIANCE = 1e-3  # as a share of the slowest decay's, so that a halt does not look riskless
_LEAST_SHRINKAGE = 1e-6

_SERIES = ("count", "last", "mean")
_COUNT, _LAST, _MEAN = range(3)
_ZERO = -1


class Baseline:
    def __init__(self, values: bool) -> None:
        self._centres: Ints = np.array([_LAST, _MEAN] if values else [_ZERO])
        self._series: Floats = np.zeros((len(_SERIES), 0))
        self._products: Floats = np.zeros((len(self._centres), len(DECAYS), 0, 0))
        self._merit: Floats = np.zeros((len(self._centres), len(DECAYS), len(DOFS)))

    def rearrange(self, old: Sequence[str], new: Sequence[str]) -> None:
        self._series = rearranged(self._series, old, new, 0.0)
        self._products = rearranged(rearranged(self._products, old, new, 0.0).swapaxes(2, 3), old, new, 0.0)

    def run(self, observed: Floats, spare_std: Floats) -> tuple[Floats, Floats]:
        """Each row's log score, and each series' value before it. Both are NaN where there is none.

        A series that has never moved has no variance to go by, and takes ``spare_std``.
        """
        observed, spare_std = np.ascontiguousarray(observed), np.ascontiguousarray(spare_std)
        return _run(self._centres, self._series, self._products, self._merit, observed, spare_std)

    def to_state(self) -> State:
        series = dict(zip(_SERIES, self._series.copy(), strict=True))
        return {"products": self._products.copy(), "merit": self._merit.copy(), **series}

    @classmethod
    def from_state(cls, state: State, values: bool) -> Self:
        baseline = cls(values)
        baseline._series = np.array([state[name] for name in _SERIES])
        baseline._products, baseline._merit[:] = state["products"].copy(), state["merit"]
        return baseline


@kernel
def _run(
    centres: Ints, series: Floats, products: Floats, merit: Floats, observed: Floats, spare_std: Floats
) -> tuple[Floats, Floats]:
    count, size = observed.shape
    chosen, before = np.empty(count), np.empty((count, size))
    scores, errors, work = np.empty(merit.shape), np.empty(size), np.empty((size + 3, size))
    present = np.empty(size, np.int64)
    for row in range(count):
        seen = 0
        for i in range(size):
            before[row, i] = series[_LAST, i] if series[_COUNT, i] else np.nan
            if not math.isnan(observed[row, i]):
                present[seen] = i
                seen += 1
        chosen[row] = np.nan
        if seen:
            for centre in range(len(centres)):
                for i in present[:seen]:
                    errors[i] = observed[row, i]
                    if centres[centre] != _ZERO:
                        errors[i] -= series[centres[centre], i] if series[_COUNT, i] else errors[i]
                for decay in range(len(DECAYS)):
                    sums, slowest = products[centre, decay], products[centre, -1]
                    _spreads(work, sums, slowest, decay, series[_COUNT], present[:seen], spare_std[row])
                    _score(scores[centre, decay], work, sums, decay, series[_COUNT], present[:seen], errors)
                    _absorb(sums, DECAYS[decay], observed[row], errors)
            chosen[row] = _follow_leader(merit.reshape(-1), scores.reshape(-1))
            for i in present[:seen]:
                series[_COUNT, i] += 1
                series[_LAST, i] = observed[row, i]
                gain = max(1 - _MEAN_DECAY, 1 / series[_COUNT, i])
                series[_MEAN, i] += gain * (observed[row, i] - series[_MEAN, i])
    return chosen, before


@kernel
def _total_weight(decay: float, count: float) -> float:
    return (1 - decay**count if count * (1 - decay) < 37 else 1.0) / (1 - decay)


@kernel
def _spreads(
    work: Floats, sums: Floats, slowest: Floats, decay: int, counts: Floats, present: Ints, spare_std: Floats
) -> None:
    """The last row of ``work`` gets the standard deviations; the one before, the sums' scale factors."""
    for place in range(len(present)):
        i = present[place]
        work[-1, place], work[-2, place] = spare_std[i], 0.0
        if slowest[i, i] > 1e-290:
            weight = _total_weight(DECAYS[decay], counts[i])
            least = _LEAST_VARIANCE * slowest[i, i] / min(counts[i], 1 / (1 - DECAYS[-1]))
            work[-1, place] = math.sqrt(max(sums[i, i] / weight, least))
            work[-2, place] = 1 / (work[-1, place] * math.sqrt(weight))


@kernel
def _score(
    scores: Floats, work: Floats, sums: Floats, decay: int, counts: Floats, present: Ints, errors: Floats
) -> None:
    """The log density for each tail. Correlations shrink while the rows are few for the series."""
    size, remembered = len(present), 2 / (1 - DECAYS[decay])
    white, log_spread, distance = work[-3], 0.0, 0.0
    for a in range(size):
        i, root = present[a], work[a]
        rows = min(counts[i], remembered)
        work[-2, a] *= math.sqrt(1 - max(1 / (1 + (rows / size) ** 3), _LEAST_SHRINKAGE))
        for b in range(a):
            root[b] = (sums[i, present[b]] * work[-2, a] * work[-2, b] - _dot(root, work[b], b)) / work[b, b]
        root[a] = math.sqrt(1 - _dot(root, root, a))
        white[a] = (errors[i] / work[-1, a] - _dot(root, white, a)) / root[a]
        log_spread += math.log(root[a] * work[-1, a])
        distance += white[a] ** 2
    for tail in range(len(DOFS)):
        dof = DOFS[tail]
        constant = (
            math.lgamma((dof + size) / 2) - math.lgamma(dof / 2) - size / 2 * math.log((dof - 2) * math.pi)
        )
        scores[tail] = constant - log_spread - (dof + size) / 2 * math.log1p(distance / (dof - 2))


@kernel(reorder=True)
def _dot(left: Floats, right: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += left[i] * right[i]
    return total


@kernel
def _absorb(sums: Floats, decay: float, observed: Floats, errors: Floats) -> None:
    """A missing series keeps its variance and lets its covariances fade, so the sums stay a covariance."""
    half = math.sqrt(decay)
    for i in range(len(errors)):
        for j in range(len(errors)):
            if math.isnan(observed[i]) != math.isnan(observed[j]):
                sums[i, j] *= half
            elif not math.isnan(observed[i]):
                sums[i, j] = decay * sums[i, j] + errors[i] * errors[j]


@kernel
def _follow_leader(merit: Floats, scores: Floats) -> float:
    leader = 0
    for candidate in range(len(merit)):
        if not math.isfinite(scores[candidate]):
            return np.nan
        if merit[candidate] > merit[leader]:
            leader = candidate
    for candidate in range(len(merit)):
        merit[candidate] = _MEMORY * merit[candidate] + scores[candidate] - scores[leader]
    return float(scores[leader])
