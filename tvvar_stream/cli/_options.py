"""The flags that override a universe's configuration, shared by the commands."""

from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

Files = Annotated[
    list[str], Argument(metavar="FILE...", help="Prices, returns or ticks; - is standard input.")
]
ConfigFile = Annotated[
    Path | None, Option("--config", envvar="TVVAR_CONFIG", metavar="FILE", help="A TOML configuration.")
]
Name = Annotated[
    str | None, Option("--name", envvar="TVVAR_NAME", metavar="NAME", help="The universe's name.")
]
Bar = Annotated[
    str | None,
    Option(
        "--bar", envvar="TVVAR_BAR", metavar="WIDTH", help="Gather ticks into bars, such as 1s, 5m or 1d."
    ),
]
Kind = Annotated[
    Literal["prices", "returns", "log-returns", "values"] | None,
    Option(
        "--kind", envvar="TVVAR_KIND", help="What the numbers are. Values get no conversion or portfolio."
    ),
]
Percent = Annotated[
    bool | None,
    Option("--percent/--no-percent", envvar="TVVAR_PERCENT", help="Whether returns are in percent."),
]
Timezone = Annotated[
    str | None,
    Option("--timezone", envvar="TVVAR_TIMEZONE", metavar="ZONE", help="For times without a zone; else UTC."),
]
Preset = Annotated[
    Literal["binance", "coinbase", "polygon", "alpaca"] | None,
    Option("--preset", envvar="TVVAR_PRESET", help="Read this vendor's trade messages."),
]
Symbols = Annotated[
    str | None, Option("--symbols", envvar="TVVAR_SYMBOLS", metavar="A,B", help="Use only these symbols.")
]
Model = Annotated[
    Literal["auto", "tvvar"] | None,
    Option(
        "--model", envvar="TVVAR_MODEL", help="auto needs no tuning (default); tvvar is the paper's model."
    ),
]
Json = Annotated[bool, Option("--json", help="Print only the result, as JSON.")]


def overrides(
    *,
    name: str | None = None,
    bar: str | None = None,
    kind: str | None = None,
    percent: bool | None = None,
    timezone: str | None = None,
    preset: str | None = None,
    symbols: str | None = None,
    model: str | None = None,
) -> dict[str, Any]:
    """The flags as a table to lay over the configuration."""
    return {
        "name": name,
        "bar": bar,
        "symbols": None if symbols is None else [symbol.strip() for symbol in symbols.split(",")],
        "input": {"kind": kind, "percent": percent, "timezone": timezone, "preset": preset},
        "model": {"type": model},
    }
