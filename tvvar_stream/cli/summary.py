"""A run's summary, for a person at a terminal."""

import shutil
import textwrap
from collections.abc import Sequence
from typing import Any

from tvvar_stream.cli._common import printable

_SERIES_SHOWN = 20


def print_summary(summary: dict[str, Any]) -> None:
    symbols = summary["symbols"]
    period = f", {summary['start']} to {summary['end']}".replace("T00:00:00Z", "") if summary["start"] else ""
    bars = f" in bars of {summary['bar']}" if summary["bar"] else ""
    print(
        f"{summary['model']}: {summary['observations']:,} observations of {len(symbols)} series{bars}{period}"
    )
    for sentence in summary.get("comparison", {}).get("verdict", ()):
        _paragraph(sentence)
    if summary["scored"]:
        _paragraph(
            f"Over {summary['scored']:,} forecasts the mean log score was {summary['log_score']:.3f}, and "
            f"the {summary['level'] * 100:g}% intervals covered {_shown(summary['coverage'], '.1%')}."
        )
        _print_series(summary["series"])
    if summary["portfolio"]:
        _print_portfolio(summary["portfolio"])


def _print_series(series: dict[str, dict[str, Any]]) -> None:
    formats = {"coverage": ".1%", "mae": ".4g", "rmse": ".4g", "rmse_over_zero": ".3f"}
    rows = [
        [printable(name), *(_shown(figures[key], style) for key, style in formats.items())]
        for name, figures in list(series.items())[:_SERIES_SHOWN]
    ]
    _table([["series", "coverage", "MAE", "RMSE", "RMSE / zero's"], *rows])
    if len(series) > _SERIES_SHOWN:
        print(f"... and {len(series) - _SERIES_SHOWN} more, which --json lists")


def _print_portfolio(figures: dict[str, Any]) -> None:
    print(figures)


def _shown(value: float | None, style: str) -> str:
    return "n/a" if value is None else format(value, style)


def _paragraph(text: str) -> None:
    print("\n" + textwrap.fill(printable(text), min(100, shutil.get_terminal_size().columns)))


def _table(rows: Sequence[Sequence[str]]) -> None:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    print()
    for name, *cells in rows:
        print("  ".join([name.ljust(first), *map(str.rjust, cells, widths)]))
