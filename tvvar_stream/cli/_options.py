"""The flags that override a universe's configuration, shared by the commands."""

from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from tvvar_stream import config


def option(name: str, metavar: str | None, text: str, **limits: Any) -> Any:
    """A flag that a variable can also set."""
    variable = "TVVAR_" + name.upper().replace("-", "_")
    return Option(f"--{name}", envvar=variable, metavar=metavar, help=text, **limits)


Files = Annotated[
    list[str], Argument(metavar="FILE...", help="Prices, returns or ticks; - is standard input.")
]
ConfigFile = Annotated[Path | None, option("config", "FILE", "A TOML configuration.")]
Name = Annotated[str | None, option("name", "NAME", "The universe's name.")]
Bar = Annotated[str | None, option("bar", "WIDTH", "Gather ticks into bars, such as 1s, 5m or 1d.")]
Kind = Annotated[
    config.Kind | None, option("kind", None, "What the numbers are. Values get no conversion or portfolio.")
]
Percent = Annotated[
    bool | None,
    Option("--percent/--no-percent", envvar="TVVAR_PERCENT", help="Whether returns are in percent."),
]
Timezone = Annotated[str | None, option("timezone", "ZONE", "For times without a zone; else UTC.")]
Preset = Annotated[config.Preset | None, option("preset", None, "Read this vendor's trade messages.")]
Symbols = Annotated[str | None, option("symbols", "A,B", "Use only these symbols.")]
Model = Annotated[
    Literal["auto", "tvvar"] | None,
    option("model", None, "auto needs no tuning (default); tvvar is the paper's model."),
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
