"""JSON, as the service's messages and as tables."""

import json

from tests.files.reading import SYMBOLS, WIDE_CELLS, read_all, wide_rows
from tvvar_stream.stream.events import HEARTBEAT, IN_ROW, NO_SYMBOL, RETURN, ROW_END


def test_messages_are_played_as_recorded(load):
    lines = [
        {"time": 1709303401000},
        {"time": 1709303402000, "symbol": "A", "return": 1.5},
        [
            {"time": 1709303400000, "symbol": "B", "return": "-2"},
            {"time": 1709303403000, "returns": {"A": 1}},
        ],
    ]
    result = load("\n\n".join(map(json.dumps, lines)), percent=True)
    assert result.events.kind.tolist() == [HEARTBEAT, RETURN, RETURN, RETURN | IN_ROW, ROW_END]
    assert (result.values, result.events.origin.tolist()) == ([0.015, -0.02, 0.01], [1, 3, 5, 5, 5])
    assert (result.dataset.kind, result.dataset.percent, result.dataset.ticks) == ("returns", True, True)


def test_messages_of_rows_join_into_one_row(save):
    def file(name):
        return save(
            "".join(f'{{"time": "2024-01-0{day}", "prices": {{"{name}": {day}}}}}\n' for day in "23"), name
        )

    assert read_all(file("A"), file("B")).events.symbol.tolist() == [0, 1, NO_SYMBOL] * 2


def test_a_vendors_messages_need_only_the_preset(load):
    content = '{"result": null, "id": 1}\n{"e": "trade", "s": "BTCUSDT", "p": "7.5", "T": 1709303401000}\n'
    assert load(content, preset="binance").cells == [(1709303401 * 10**9, "BTCUSDT", 7.5)]


def test_a_key_of_flat_json_may_first_appear_late(load):
    lines = [{"ts": 1709303400 + 60 * at, "A": 1.5} for at in range(600)] + [{"ts": 1709400000, "B": 2.5}]
    assert load("\n".join(map(json.dumps, lines))).cells[-1] == (1709400000 * 10**9, "B", 2.5)


def test_a_bracket_in_a_symbol_does_not_open_an_array(load):
    lines = [{"time": 1709303400 + at, "symbol": "A[", "price": 1.5} for at in range(3)]
    assert load("\n".join(map(json.dumps, lines))).symbols == ["A["]


def test_json_keyed_by_time_or_by_symbol(load):
    rows = wide_rows()[1:]
    assert load(json.dumps({row[0]: row[1] for row in rows}), "ALFA.json").cells == WIDE_CELLS[::3]
    rates = {"base": "EUR", "rates": {row[0]: dict(zip(SYMBOLS, row[1:], strict=True)) for row in rows}}
    assert load(json.dumps(rates)).cells == WIDE_CELLS
    lists = {name: [{"date": row[0], "close": row[at]} for row in rows] for at, name in enumerate(SYMBOLS, 1)}
    assert load(json.dumps(lists)).cells == WIDE_CELLS


def test_pythons_nan_in_a_message_is_a_missing_value(load):
    lines = [{"time": f"2024-01-0{day}", "prices": {"A": float("nan"), "NaN": 1.5}} for day in "23"]
    assert load("\n".join(map(json.dumps, lines))).series("NaN") == [1.5, 1.5]
