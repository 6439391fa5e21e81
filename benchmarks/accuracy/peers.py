"""The models that a quant would otherwise use. Each turns a table of returns into scores.

All but RiskMetrics and DCC get the best in hindsight of a grid of settings and of Student t tails, chosen
anew for each data set.
"""

from collections.abc import Callable, Iterable
from itertools import product

import numpy as np
from scipy import signal

from benchmarks.accuracy.dcc import dcc_garch
from benchmarks.accuracy.scoring import WARM_UP, Scores, student_scores

DECAYS = (0.94, 0.97, 0.98, 0.99, 0.995, 0.998)
LIBRARY_DECAYS = (0.97, 0.99, 0.997)
DOFS = (4.0, 6.0, 10.0)
VAR_WINDOWS = (250, 1_000, 2_500)
VAR_REFIT_EVERY = 25


def riskmetrics(returns: np.ndarray) -> Scores:
    return student_scores(returns[WARM_UP:], 0.0, _ewma(returns, 0.94), np.inf)


def ewma_t(returns: np.ndarray) -> Scores:
    return _best(_zero_mean(returns, _ewma(returns, decay)) for decay in DECAYS)


def river_covariances(returns: np.ndarray) -> Scores:
    from river import covariance

    def learn(estimator, rows):
        for row in rows:
            estimator.update(dict(enumerate(row)))
        return estimator._matrix_array()  # what .matrix holds, without building its dict

    kinds = (covariance.EwaCovariance, covariance.LedoitWolfCovariance, covariance.OASCovariance)
    return _best(_online(returns, kind(1 - decay), learn) for kind, decay in product(kinds, LIBRARY_DECAYS))


def skfolio_covariances(returns: np.ndarray) -> Scores:
    from skfolio.moments import EWCovariance, RegimeAdjustedEWCovariance

    options = {"min_observations": 1, "nearest": False}
    estimators = [EWCovariance(half_life, **options) for half_life in (23, 69)] + [
        RegimeAdjustedEWCovariance(half_life, corr_half_life, **options)
        for half_life, corr_half_life in ((11, 69), (23, 230), (69, 230))
    ]
    return _best(_online(returns, estimator, _partial_fit) for estimator in estimators)


def precise_covariances(returns: np.ndarray) -> Scores:
    import precise

    kinds = (precise.EwaCovariance, precise.LedoitWolfCovariance, precise.HuberCovariance)
    estimators = [kind(r=1 - decay) for kind, decay in product(kinds, LIBRARY_DECAYS)] + [
        precise.DCCCovariance(r=1 - decay, vol_r=rate)
        for decay, rate in product(LIBRARY_DECAYS, (0.02, 0.05))
    ]
    return _best(_online(returns, estimator, _partial_fit) for estimator in estimators)


def rolling_var(returns: np.ndarray) -> Scores:
    return _best(_rolling_var(returns, window) for window in VAR_WINDOWS)


PEERS: dict[str, Callable[[np.ndarray], Scores]] = {
    "EWMA-t": ewma_t,
    "DCC-t": dcc_garch,
    "RiskMetrics": riskmetrics,
    "river": river_covariances,
    "skfolio": skfolio_covariances,
    "precise": precise_covariances,
    "rolling VAR": rolling_var,
}


def _best(runs: Iterable[Scores]) -> Scores:
    """The run of the highest log score, credited with the lowest error and portfolio risk of any run."""
    runs = list(runs)
    return max(runs, key=lambda run: run.log_score)._replace(
        rmse_ratio=min(run.rmse_ratio for run in runs),
        portfolio_volatility=min(run.portfolio_volatility for run in runs),
    )


def _zero_mean(returns: np.ndarray, cov: np.ndarray) -> Scores:
    return student_scores(returns[WARM_UP:], 0.0, cov, *DOFS)


def _ewma(returns: np.ndarray, decay: float) -> np.ndarray:
    sums = signal.lfilter([1 - decay], [1, -decay], returns[:, :, None] * returns[:, None, :], axis=0)
    total_weight = 1 - decay ** np.arange(1, len(returns) + 1)
    return (sums / total_weight[:, None, None])[WARM_UP - 1 : -1]


def _online(returns: np.ndarray, estimator: object, learn: Callable) -> Scores:
    """Rows go in as multiples of the warm-up's standard deviation, since libraries have absolute floors."""
    unit = returns[:WARM_UP].std(axis=0)
    batches = np.split(returns[:-1] / unit, range(WARM_UP, len(returns) - 1))
    with np.errstate(all="ignore"):
        cov = np.array([learn(estimator, rows).copy() for rows in batches])
        return _zero_mean(returns, cov * np.outer(unit, unit))


def _partial_fit(estimator, rows: np.ndarray) -> np.ndarray:
    return estimator.partial_fit(rows).covariance_


def _rolling_var(returns: np.ndarray, window: int) -> Scores:
    from statsmodels.tsa.api import VAR

    means, covariances = [], []
    for start in range(WARM_UP, len(returns), VAR_REFIT_EVERY):
        fit = VAR(returns[max(0, start - window) : start]).fit(1)
        lags = returns[:-1][start - 1 : start - 1 + VAR_REFIT_EVERY]
        means.extend(fit.intercept + lags @ fit.coefs[0].T)
        covariances.extend([fit.sigma_u] * len(lags))
    return student_scores(returns[WARM_UP:], np.array(means), np.array(covariances), *DOFS)
