"""Simulated markets with a known answer, and what AutoTVVAR makes of them. The tests use these too."""

from itertools import product

import numpy as np

from benchmarks.accuracy.scoring import Scores, summarise
from tvvar_stream import TVVAR, AutoTVVAR
from tvvar_stream.models.base import OnlineVAR
from tvvar_stream.models.trace import Trace

BAD_PRINTS = {
    "log returns": (np.log(100), -np.log(100)),
    "simple returns, too high": (99.0, -0.99),
    "simple returns, too low": (-0.99, 99.0),
}
"""The two returns left by one price that is off by a factor of 100."""


def follow(rows: np.ndarray, model: OnlineVAR | None = None) -> Trace:
    """Row t of the forecasts is made after learning row t."""
    return (model or AutoTVVAR())._trace(tuple(range(rows.shape[1])), np.ascontiguousarray(rows), 0.95)


def judged(returns: np.ndarray, model: OnlineVAR, warm_up: int) -> tuple[np.ndarray, ...]:
    """The arguments of ``summarise`` for the rows after the warm-up."""
    trace, made, seen = follow(returns, model), slice(warm_up - 1, -1), slice(warm_up, None)
    return returns[seen], trace.mean[made], trace.cov[made], trace.log_score[seen], trace.pit[seen]


def short_histories(returns: np.ndarray) -> Scores:
    """A fresh model for each stretch of 100 rows, judged from its 21st."""
    runs = [judged(returns[end - 100 : end], AutoTVVAR(), 20) for end in range(100, len(returns) + 1, 100)]
    return summarise(*map(np.concatenate, zip(*runs, strict=True)))


def volatilities(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(np.diagonal(follow(rows).cov, axis1=1, axis2=2))


def market(rows: int, series: int, seed: int = 0, volatility: float = 0.01) -> np.ndarray:
    """Normal returns with a correlation of a half."""
    shocks = np.random.default_rng(seed).standard_normal((rows, series + 1))
    return volatility * np.sqrt(0.5) * (shocks[:, :1] + shocks[:, 1:])


def drifting_var(rows: int, series: int, period: float, seed: int = 0) -> np.ndarray:
    """A persistent VAR(1) around 50, each of whose coefficients swings with the given period."""
    generator = np.random.default_rng(seed)
    phases, levels = generator.uniform(0, 2 * np.pi, (series, series)), np.zeros((rows, series))
    for t in range(1, rows):
        coefficients = 0.8 * np.eye(series) + 0.15 * np.sin(2 * np.pi * t / period + phases)
        coefficients *= min(1, 0.99 / np.abs(np.linalg.eigvals(coefficients)).max())
        levels[t] = coefficients @ levels[t - 1] + generator.standard_normal(series)
    return 50 + levels


def error_over_tuned(levels: np.ndarray, warm_up: int) -> float:
    """AutoTVVAR's RMSE over that of the best TVVAR in hindsight."""

    def error(model: OnlineVAR) -> float:
        return float(np.sqrt(np.mean((follow(levels, model).mean[warm_up - 1 : -1] - levels[warm_up:]) ** 2)))

    grid = product((1, 2, 3), (0.9, 0.95, 0.97, 0.98, 0.99, 0.995, 0.998, 1.0), (None, 1000.0))
    return error(AutoTVVAR()) / min(error(TVVAR(d, delta, prior_variance=prior)) for d, delta, prior in grid)


def bad_print_effect(returns: np.ndarray, row: int, left: tuple[float, float]) -> float:
    """The largest relative change in any series' volatility, ten rows after a bad print in the first."""
    clean = returns[: row + 11]
    spoiled = clean.copy()
    spoiled[row : row + 2, 0] = left
    return float(np.abs(volatilities(spoiled)[-1] / volatilities(clean)[-1] - 1).max())


def volatility_rise(returns: np.ndarray, row: int, series: slice) -> float:
    """By how much the forecast volatility has risen, 30 rows after that of some series rose fivefold."""
    calm = returns[: row + 30]
    stormy = calm.copy()
    stormy[row:, series] *= 5
    return float((volatilities(stormy)[-1] / volatilities(calm)[-1])[series].mean())


def units_effect(rows: np.ndarray, units: np.ndarray) -> float:
    """The largest change in a mean or a bound, in standard deviations, from stating series in other units."""
    plain, scaled = follow(rows), follow(rows * units)
    changes = [getattr(scaled, name) / units - getattr(plain, name) for name in ("mean", "lower", "upper")]
    return float(np.abs(changes / volatilities(rows)).max())
