"""Judging forecasts as they are made: river metrics, multi-step scores and sequential Bayes factors.

Names load on first use, because river's metrics take over a second to import.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tvvar_stream.evaluation.bayes import BayesFactor
    from tvvar_stream.evaluation.horizons import HorizonEvaluator
    from tvvar_stream.evaluation.likelihood import LogLikelihood
    from tvvar_stream.evaluation.metrics import MAE, ME, MSSE, Coverage, LogScore

__all__ = ["MAE", "ME", "MSSE", "BayesFactor", "Coverage", "HorizonEvaluator", "LogLikelihood", "LogScore"]

_HOMES = {"BayesFactor": "bayes", "HorizonEvaluator": "horizons", "LogLikelihood": "likelihood"}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'metrics')}"), name)


def __dir__() -> list[str]:
    return list(__all__)
