"""River metrics for multivariate forecasts.

Each scores the series that were both forecast and seen, so a cold start, a late listing and a missing value
need no care. Join them with ``+``. For their h-step forms, hand them to a ``HorizonEvaluator``.
"""

from collections.abc import Hashable

import numpy as np

from tvvar_stream.evaluation.base import RunningMetric, SeriesMetric
from tvvar_stream.evaluation.rows import Outcomes, distribution
from tvvar_stream.models import checks
from tvvar_stream.models.inputs import Row


class MAE(SeriesMetric):
    """Mean absolute error of the forecast means, in each series' own units.

    Examples
    --------
    >>> metric = MAE()
    >>> metric.update({"A": 1.0, "B": 4.0}, {"A": 2.0, "B": 1.0})
    >>> metric.update({"A": 0.0, "B": None, "C": 7.0}, {"A": 3.0, "B": 1.0})
    >>> metric.by_series
    {'A': 2.0, 'B': 3.0}
    >>> metric
    MAE: 2.500000
    """

    def _terms(self, outcomes: Outcomes, y_pred: Row) -> dict[Hashable, float]:
        return {name: abs(error) for name, error in _errors(outcomes, y_pred).items()}


class ME(SeriesMetric):
    """Mean error, outcome less forecast. It measures bias: above 0, the forecasts run low.

    Examples
    --------
    >>> metric = ME()
    >>> metric.update({"A": 1.0, "B": 4.0}, {"A": 2.0, "B": 1.0})
    >>> metric.by_series
    {'A': -1.0, 'B': 3.0}
    """

    def _terms(self, outcomes: Outcomes, y_pred: Row) -> dict[Hashable, float]:
        return _errors(outcomes, y_pred)


class MSSE(SeriesMetric):
    """Mean squared standardised error: 1 when the forecast covariance is right, more when it is too small.

    The errors are multiplied by the inverse of the covariance's symmetric square root. That mixes correlated
    series, so the split between series depends on their units; on complete rows the mean does not.

    Examples
    --------
    >>> from river import datasets, evaluate
    >>> from tvvar_stream import TVVAR
    >>> stocks = [({}, {"IBM": x["IBM"], "KO": x["KO"]}) for x, _ in datasets.SP500Stocks()]
    >>> metric = evaluate.progressive_val_score(stocks, TVVAR(order=1, delta=0.99, beta=0.9), MSSE())
    >>> {name: round(value, 1) for name, value in metric.by_series.items()}
    {'IBM': 1.2, 'KO': 0.9}
    """

    _ideal = 1.0

    def _terms(self, outcomes: Outcomes, y_pred: Row) -> dict[Hashable, float]:
        dist = distribution(y_pred, self)
        seen = [index for index, name in enumerate(dist.names) if name in outcomes]
        names = [dist.names[index] for index in seen]
        errors = np.array([outcomes[name] for name in names]) - dist.mean[seen]
        # The symmetric root is the Cholesky factor, rotated. Unlike eigenvalues, the factor stays accurate
        # when the series differ in scale by many orders of magnitude.
        factor = np.linalg.cholesky(dist.cov[np.ix_(seen, seen)])
        spread = np.linalg.norm(factor, axis=1)
        whitened = np.linalg.solve(factor / spread[:, None], errors / spread)
        left, _, right = np.linalg.svd(factor)
        return dict(zip(names, np.square(left @ right @ whitened).tolist(), strict=True))


class Coverage(SeriesMetric):
    """The share of outcomes that fell inside their own central interval. It should be near ``level``.

    Parameters
    ----------
    level
        The probability that each interval claims to hold, between 0 and 1.

    Examples
    --------
    >>> from river import datasets, evaluate
    >>> from tvvar_stream import TVVAR
    >>> stocks = [({}, {"IBM": x["IBM"], "KO": x["KO"]}) for x, _ in datasets.SP500Stocks()]
    >>> metric = evaluate.progressive_val_score(stocks, TVVAR(order=1, delta=0.99, beta=0.9), Coverage(0.9))
    >>> round(metric.get(), 2)
    0.94
    """

    _fmt = ".2%"

    def __init__(self, level: float = 0.95) -> None:
        super().__init__()
        self.level = checks.probability("level", level)

    @property
    def _ideal(self) -> float:  # type: ignore[override]
        return self.level

    def _terms(self, outcomes: Outcomes, y_pred: Row) -> dict[Hashable, float]:
        dist = distribution(y_pred, self)
        return {
            name: float(lower <= outcomes[name] <= upper)
            for name, lower, upper in zip(dist.names, *dist.interval(self.level), strict=True)
            if name in outcomes
        }


class LogScore(RunningMetric):
    """Mean log density that the forecasts gave to the rows that followed. Higher is better.

    It judges means, volatilities, correlations and tails at once, and no model gains by misstating them, so
    rank models by it. A partly missing row is scored by the marginal density of the rest. Compare scores only
    on the same rows in the same units.

    Examples
    --------
    >>> from river import datasets, evaluate
    >>> from tvvar_stream import TVVAR
    >>> stocks = [({}, {"IBM": x["IBM"], "KO": x["KO"]}) for x, _ in datasets.SP500Stocks()]
    >>> metric = evaluate.progressive_val_score(stocks, TVVAR(order=1, delta=0.99, beta=0.9), LogScore())
    >>> round(metric.get(), 1), metric.rows
    (-2.8, 1256)
    """

    @property
    def bigger_is_better(self) -> bool:
        return True

    def _terms(self, outcomes: Outcomes, y_pred: Row) -> dict[Hashable, float]:
        return {None: float(distribution(y_pred, self).logpdf(outcomes))}


def _errors(outcomes: Outcomes, y_pred: Row) -> dict[Hashable, float]:
    return {name: value - float(y_pred[name]) for name, value in outcomes.items()}
