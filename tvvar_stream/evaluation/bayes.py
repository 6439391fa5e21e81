"""Sequential Bayes factors."""

import math
from typing import Any

from tvvar_stream.evaluation.rows import MAX_WARMUP, distribution, scorable
from tvvar_stream.models import checks
from tvvar_stream.models.inputs import Row

# Kass and Raftery (1995), by the natural log of the factor.
_GRADES = ((5, "very strong"), (3, "strong"), (1, "positive"), (0, "weak"))


def grade(log_factor: float) -> str:
    """The strength of the evidence, for whichever side it favours."""
    return next(word for least, word in _GRADES if abs(log_factor) >= least)


class BayesFactor:
    """Teach two models the same rows, and weigh the evidence for the first against the second.

    A row's factor is the ratio of the densities that the two forecasts gave it. A row counts only once both
    models forecast it, and only in the series that both forecast, so models of different orders are compared
    on the same data.

    Parameters
    ----------
    first, second
        Any two models whose predictions carry a ``.dist``, pipelines included.
    warmup
        Rows to learn before counting. With vague priors the first rows penalise the larger model by an amount
        that says more about the priors than the data; twice its number of regressors leaves that out.

    Attributes
    ----------
    log_factor
        The natural log of the product of the rows' factors. Above 0 it favours the first model.
    last_log_factor
        That of the latest row alone, or None if it did not count.
    rows
        How many rows have counted.

    Examples
    --------
    >>> from river import datasets
    >>> from tvvar_stream import TVVAR
    >>> moving, constant = TVVAR(order=0, delta=0.99, beta=0.9), TVVAR(order=0, delta=0.99, beta=1.0)
    >>> factor = BayesFactor(moving, constant, warmup=50)
    >>> for returns, _ in datasets.SP500Stocks():
    ...     factor.update({}, {"IBM": returns["IBM"], "KO": returns["KO"]})
    >>> factor  # doctest: +ELLIPSIS
    Log Bayes factor 1... over 1,207 rows: very strong evidence for the first model
    """

    def __init__(self, first: Any, second: Any, *, warmup: int = 0) -> None:
        if first is second:
            raise ValueError("first and second are the same object, which would learn each row twice")
        self._models = (first, second)
        self._warmup = checks.whole_number("warmup", warmup, 0, MAX_WARMUP)
        self.log_factor = 0.0
        self.last_log_factor: float | None = None
        self.rows = 0

    def update(self, x: Row, y: Row) -> None:
        """Weigh one row, then let both models learn it."""
        log_factor = None if self._warmup else self._weigh(x, y)
        for model in self._models:
            model.learn_one(x, y)
        self._warmup = max(self._warmup - 1, 0)
        self.last_log_factor = log_factor
        if log_factor is not None:
            self.log_factor += log_factor
            self.rows += 1

    @property
    def probability(self) -> float:
        """The posterior probability of the first model, from even odds."""
        return (1 + math.tanh(self.log_factor / 2)) / 2

    def __repr__(self) -> str:
        side = "first" if self.log_factor > 0 else "second"
        verdict = (
            f"{grade(self.log_factor)} evidence for the {side} model" if self.log_factor else "even odds"
        )
        return f"Log Bayes factor {self.log_factor:.1f} over {self.rows:,} rows: {verdict}"

    def _weigh(self, x: Row, y: Row) -> float | None:
        first, second = (model.predict_one(x) for model in self._models)
        shared = scorable(scorable(y, first), second)
        if not shared:
            return None
        return float(distribution(first, self).logpdf(shared) - distribution(second, self).logpdf(shared))
