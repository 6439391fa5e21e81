"""Allocation rules, rebalancing and accounts, without the engine.

``allocate`` turns one forecast into weights. ``Portfolio`` holds them from bar to bar and keeps the accounts.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from tvvar_stream.portfolio.settings import PortfolioSettings

if TYPE_CHECKING:
    from tvvar_stream.portfolio.stepwise import Forecast, Portfolio, Position, allocate

__all__ = ["Forecast", "Portfolio", "PortfolioSettings", "Position", "allocate"]


def __getattr__(name: str) -> object:
    # Reading a configuration imports this package, and must not wait for numba.
    if name in __all__:
        return getattr(import_module(f"{__name__}.stepwise"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
