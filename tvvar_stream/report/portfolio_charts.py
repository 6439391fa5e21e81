"""The charts of the portfolio and of the rules run beside it."""

from collections.abc import Iterator

import numpy as np

from tvvar_stream._types import Floats
from tvvar_stream.portfolio.policy import RULES
from tvvar_stream.report.plotting import COLOURS, GREY, Chart, Spec, label, line, moments, stacked, y_axis
from tvvar_stream.report.race import DRAWDOWN, LOG_VALUE, TIME, Race
from tvvar_stream.report.recorder import Recorder

_RULE_COLOURS = dict(zip(RULES, (COLOURS[0], COLOURS[2], COLOURS[4], COLOURS[1], COLOURS[-1]), strict=True))


def portfolio_charts(recorder: Recorder, race: Race, timed: bool) -> Iterator[Chart]:
    rows = race.history.rows
    times = moments(rows[:, TIME, 0], timed)
    yield _equity(race, rows[:, LOG_VALUE].clip(-200, 200), times)
    drawdowns = _rule_lines(race, -rows[:, DRAWDOWN])
    caption = "The fall from the highest value so far. Each point is the deepest since the one before."
    yield Chart("Drawdown", caption, drawdowns, y_axis(tickformat=".3~p"), times, wide=True, height=260)
    yield _weights(recorder, timed)


def _equity(race: Race, logs: Floats, times: list[object]) -> Chart:
    """The two rules that the verdict compares set the frame, lest one ruined by costs flatten them."""
    compared = logs[:, [RULES.index(race.settings.rule), RULES.index("equal-weight")]]
    slack = max(float(np.ptp(compared)), 1e-6) / 2
    low, high = max(logs.min(), compared.min() - slack), min(logs.max(), compared.max() + slack)
    edges = np.exp([low - slack / 10, high + slack / 10])
    caption = "The value of 1 after costs."
    axis = y_axis(range=edges.tolist(), hoverformat=".5~g")
    if edges[1] > 10 * edges[0]:
        caption += " The scale is logarithmic."
        axis["yaxis"] |= {"type": "log", "range": np.log10(edges).tolist(), "minorloglabels": "complete"}
    if low > logs.min() or high < logs.max():
        caption += " Some rules leave the frame: double-click to see them whole."
    return Chart("Equity", caption, _rule_lines(race, np.exp(logs)), axis, times, wide=True, height=340)


def _rule_lines(race: Race, table: Floats) -> list[Spec]:
    return [
        line(rule, column, _RULE_COLOURS[rule], 2.2 if rule == race.settings.rule else 1.1)
        for rule, column in zip(RULES, table.T, strict=True)
    ]


def _weights(recorder: Recorder, timed: bool) -> Chart:
    weights = recorder.histories["weights"].rows
    order = np.argsort(-abs(weights).mean(axis=0), kind="stable")
    named, rest = order[: len(COLOURS)], order[len(COLOURS) :]
    draw = line if weights.min() < 0 else stacked
    traces = [
        draw(label(recorder.symbols[i]), weights[:, i], colour)
        for i, colour in zip(named, COLOURS, strict=False)
    ]
    if len(rest):
        traces.append(draw(f"the other {len(rest)}", weights[:, rest].sum(axis=1), GREY))
    times = moments(recorder.histories["times"].rows[:, 0], timed)
    caption = "The configured rule's holdings, largest on average first."
    return Chart("Portfolio weights", caption, traces, y_axis(tickformat=".3~p"), times, wide=True)
