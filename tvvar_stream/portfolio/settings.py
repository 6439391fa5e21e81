"""The [portfolio] table of the configuration."""

from msgspec import Struct


class PortfolioSettings(Struct, frozen=True):
    rule: str = "min-variance"
