"""Internal: the TOML configuration of a universe, which both ``replay`` and ``serve`` read."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from msgspec import Meta, Struct, field

from tvvar_stream._errors import InputError
from tvvar_stream._tables import convert, merge, suggest
from tvvar_stream.portfolio.settings import PortfolioSettings
from tvvar_stream.stream.times import parse_duration, zone_named

Kind = Literal["prices", "returns", "log-returns", "values"]
Preset = Literal["binance", "coinbase", "polygon", "alpaca"]

MAX_SYMBOL_LENGTH = 128
MAX_LATE_BARS = 1000

# These tables belong to the service, which checks them; a replay passes over them.
_SERVICE_TABLES = ("kafka", "service")
_SOURCE_TABLE = "source"


class FieldNames(Struct, frozen=True):
    """Where a tick's parts are in a record. A dot steps into a nested object."""

    time: str = "time"
    symbol: str = "symbol"
    price: str = "price"
    return_: str = field(default="return", name="return")
    bid: str = "bid"
    ask: str = "ask"


class InputSettings(Struct, frozen=True):
    kind: Kind | None = None  # None: inferred from a file; messages say which they hold
    percent: bool | None = None
    timezone: str = "UTC"
    preset: Preset | None = None
    fields: FieldNames = FieldNames()
    max_symbols: Annotated[int, Meta(ge=1, le=1000)] = 500
    max_move: Annotated[float, Meta(gt=1)] = 10.0

    def __post_init__(self) -> None:
        zone_named(self.timezone)
        if self.preset and self.fields != FieldNames():
            raise ValueError("give either a preset or fields, not both")
        if self.percent and self.kind in ("prices", "values"):
            raise ValueError(f"percent applies to returns, not to {self.kind}")


class TimeSettings(Struct, frozen=True):
    """Durations such as "250ms" or "2h". None scales with the bar, or with the spacing of the rows."""

    lateness: str = "0s"
    gap: str | None = None
    stale_after: str | None = None
    max_jump: str | None = None

    def __post_init__(self) -> None:
        parse_duration(self.lateness, "lateness", zero=True)
        for name in ("gap", "stale_after", "max_jump"):
            if (text := getattr(self, name)) is not None:
                parse_duration(text, name)


class ModelSettings(Struct, frozen=True):
    """``type`` left out means "tvvar" if any of its parameters is given, and "auto" otherwise."""

    type: Literal["auto", "tvvar"] | None = None
    order: int | None = None
    delta: float | None = None
    beta: float | None = None
    prior_variance: float | None = None
    prior_scale: float | None = None

    def __post_init__(self) -> None:
        if self.type == "auto" and self.parameters:
            given = ", ".join(self.parameters)
            raise ValueError(f'the model "auto" takes no parameters: remove {given}, or choose "tvvar"')
        if self.beta is not None and not 2 / 3 < self.beta <= 1:
            raise ValueError(f"beta must be in (2/3, 1] for the covariance to be finite, got {self.beta}")

    @property
    def parameters(self) -> dict[str, Any]:
        given = {name: getattr(self, name) for name in self.__struct_fields__ if name != "type"}
        return {name: value for name, value in given.items() if value is not None}


class OutputSettings(Struct, frozen=True):
    level: Annotated[float, Meta(gt=0, lt=1)] = 0.95
    cov: bool | None = None  # None: up to 100 symbols, which keeps a record inside Kafka's default limit
    warmup: Annotated[int, Meta(ge=1)] = 20


class Universe(Struct, frozen=True):
    name: str = "default"
    symbols: tuple[str, ...] | None = None
    bar: str | None = None
    input: InputSettings = InputSettings()
    time: TimeSettings = TimeSettings()
    model: ModelSettings = ModelSettings()
    portfolio: PortfolioSettings = PortfolioSettings()
    output: OutputSettings = OutputSettings()

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,199}", self.name):
            raise ValueError(
                f"name {self.name!r} becomes part of topic names, so it must be 1 to 200 letters, digits, "
                "dots, hyphens or underscores"
            )
        if self.lateness_ns > MAX_LATE_BARS * self.bar_ns:
            raise ValueError(f"time.lateness needs a bar, and may be at most {MAX_LATE_BARS} bars")
        if self.symbols is not None:
            if not 1 <= len(self.symbols) <= self.input.max_symbols:
                raise ValueError(f"symbols must list 1 to {self.input.max_symbols} names (input.max_symbols)")
            for symbol in self.symbols:
                if not 1 <= len(symbol) <= MAX_SYMBOL_LENGTH:
                    raise ValueError(f"symbol {symbol!r} must have 1 to {MAX_SYMBOL_LENGTH} characters")
                if self.symbols.count(symbol) > 1:
                    raise ValueError(f"symbols lists {symbol!r} twice")
            for symbol in self.portfolio.bounds or ():
                if symbol not in self.symbols:
                    raise ValueError(f"portfolio.bounds names {symbol!r}; {suggest(symbol, self.symbols)}")

    @property
    def bar_ns(self) -> int:
        """0 where each row is one observation."""
        return 0 if self.bar is None else parse_duration(self.bar, "bar")

    @property
    def lateness_ns(self) -> int:
        return parse_duration(self.time.lateness, "lateness", zero=True)


class UniverseEntry(NamedTuple):
    universe: Universe
    source: dict[str, Any]  # its [source] table, unchecked
    table: dict[str, Any]  # the keys that were given for the universe itself
    where: str  # for errors


class Configuration(NamedTuple):
    universes: list[UniverseEntry]
    service: dict[str, Any]  # the [kafka] and [service] tables, unchecked, under those keys


def load(path: str | os.PathLike[str] | None, overrides: Mapping[str, Any] | None = None) -> Configuration:
    """Read a file, or none, and lay the flags' ``overrides`` over each universe.

    Top-level keys describe one universe or, beside ``[universes.NAME]`` tables, their shared defaults.
    In that case an overriding ``name`` selects one of them.
    """
    top, flags = read_document(path), merge({}, overrides or {})
    place = "the settings" if path is None else str(path)
    service = {name: top.pop(name) for name in _SERVICE_TABLES if name in top}
    named = top.pop("universes", None)
    for key in top:
        if key not in (*Universe.__struct_fields__, _SOURCE_TABLE) and isinstance(top[key], dict):
            known = (*Universe.__struct_fields__, *_SERVICE_TABLES, _SOURCE_TABLE, "universes")
            raise InputError(f"{place}: unknown table {key!r}; {suggest(key, known)}")
    if named is None:
        return Configuration([_entry(merge(top, flags), place)], service)
    if not isinstance(named, dict) or not named or not all(isinstance(t, dict) for t in named.values()):
        raise InputError(f"{place}: universes must be tables, such as [universes.fx]")
    if "name" in top or any("name" in table for table in named.values()):
        raise InputError(
            f"{place}: remove 'name'; each [universes.NAME] table takes its name from its heading"
        )
    if (chosen := flags.pop("name", None)) is not None:
        if chosen not in named:
            raise InputError(f"{place} has no universe {chosen!r}; {suggest(chosen, named)}")
        named = {chosen: named[chosen]}
    entries = [
        _entry(merge(merge(top, table), flags) | {"name": name}, f"{place}, universe {name}")
        for name, table in named.items()
    ]
    return Configuration(entries, service)


def _entry(table: dict[str, Any], where: str) -> UniverseEntry:
    source = table.pop(_SOURCE_TABLE, {})
    if not isinstance(source, dict):
        raise InputError(f"{where}: source must be a table")
    return UniverseEntry(convert(table, Universe, where), source, table, where)


def read_document(path: str | os.PathLike[str] | None) -> dict[str, Any]:
    if path is None:
        return {}
    try:
        return tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read the configuration {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text, which TOML requires: save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
