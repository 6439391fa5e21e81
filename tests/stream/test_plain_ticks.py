import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.faults.market import as_payload
from tvvar_stream.config import FieldNames, InputSettings
from tvvar_stream.stream.messages import Decoder
from tvvar_stream.stream.plain_ticks import decode_plain

TICK = {"time": 1_709_303_400_120, "symbol": "A", "price": 2.5}
SETTINGS = [
    InputSettings(),
    InputSettings(kind="returns", timezone="Asia/Tokyo"),
    InputSettings(kind="values"),
    InputSettings(kind="log-returns"),
    InputSettings(percent=True),
    InputSettings(preset="alpaca"),
    InputSettings(fields=FieldNames(price="last")),
]
TIMES = [
    1_709_303_400,
    1_709_303_400_120,
    1_709_303_400_121,
    1_709_303_400 * 10**9,
    0,
    -5,
    "2024-03-01 14:30",
]

ticks = st.builds(
    lambda time, symbol, field, number, more: {"time": time, "symbol": symbol, field: number, **more},
    st.sampled_from(TIMES),
    st.sampled_from(["A", "B", "é" * 128]),
    st.sampled_from(["price", "return"]),
    st.floats(1e-300, 1e300) | st.integers(1, 10**18),
    st.sampled_from([{}, {"size": 100}, {"size": 0.5}]),
)


def columns(events):
    return [
        (array.dtype, array.tolist())
        for array in (events.time, events.kind, events.symbol, events.value, events.origin)
    ], events.names


@settings(max_examples=200)
@given(
    st.lists(ticks | st.lists(ticks, max_size=3), min_size=1, max_size=3),
    st.sampled_from(SETTINGS),
    st.booleans(),
)
def test_it_gives_what_the_general_decoder_gives(records, table, converted):
    payloads, origins = list(map(as_payload, records)), range(7, 7 + len(records))
    found = decode_plain(payloads, origins, table, converted)
    assert (found is not None) == (converted or table in SETTINGS[:3])
    if found is not None:
        # One bad record sends the whole batch down the general path.
        wanted, rejections = Decoder(table).decode([*payloads, b"bad"], [*origins, 99], converted=converted)
        assert (columns(found), [99]) == (columns(wanted), [each.origin for each in rejections])


@pytest.mark.parametrize(
    "record",
    [
        b"",
        b"[" * 10_000,
        b'{"time": 1, "symbol": "\xff", "price": 1}',
        b'{"time": 1, "symbol": "A", "price": 1e999}',
        {"time": 1},
        {"time": 1, "symbol": "A"},
        {"time": 1, "symbol": "A", "return": -1.5},
        *(TICK | {"price": price} for price in (0, -1, None, True, "2.5", 10**400)),
        *(TICK | {"time": time} for time in (True, 1.5, "noon", 10**11 - 1, 2**63, 10**30)),
        *(TICK | {"symbol": symbol} for symbol in ("", "A" * 129, 7)),
        TICK | {"return": 0.1},
        TICK | {"venue": "X"},
    ],
    ids=lambda record: repr(record)[:60],
)
def test_anything_else_is_left_to_the_general_decoder(record):
    assert decode_plain([as_payload(TICK), as_payload(record)], [0, 1], InputSettings(), False) is None
