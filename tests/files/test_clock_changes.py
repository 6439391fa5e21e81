"""Local times through the start and end of daylight saving."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.files.reading import as_text, ns

AUTUMN = {
    "America/New_York": "2024-11-03T06:00Z",
    "Europe/Berlin": "2024-10-27T01:00Z",
    "Australia/Sydney": "2024-04-06T16:00Z",
}


def around(change, minutes):
    start = datetime.fromisoformat(change) - timedelta(hours=6)
    return [start + timedelta(minutes=step) for step in range(0, 720, minutes)]


def local_table(moments, zone, direction=1):
    rows = [[f"{moment.astimezone(ZoneInfo(zone)):%F %T}", 100 + at / 8] for at, moment in enumerate(moments)]
    return as_text([["time", "A"], *rows[::direction]])


@pytest.mark.parametrize("zone", AUTUMN)
@pytest.mark.parametrize("minutes", [2, 30, 60])
@pytest.mark.parametrize("direction", [1, -1])
def test_the_order_of_the_rows_settles_the_repeated_hour(load, small_pieces, zone, minutes, direction):
    moments = around(AUTUMN[zone], minutes)
    result = load(local_table(moments, zone, direction), timezone=zone)
    assert result.cells == [(ns(moment), "A", 100 + at / 8) for at, moment in enumerate(moments)]


def test_ticks_of_one_time_do_not_start_the_second_hour(load):
    moments = sorted(around(AUTUMN["America/New_York"], 5) * 2)
    result = load(local_table(moments, "America/New_York"), timezone="America/New_York")
    assert [time for time, *_ in result.cells] == list(map(ns, moments))


@pytest.mark.parametrize("zone", AUTUMN)
def test_a_repeated_hour_without_a_zone_is_not_shuffled_into_one(load, refusal, zone):
    content = local_table(around(AUTUMN[zone], 5), zone)
    assert "the clock goes back here" in refusal(content)
    assert "sorted by time" in load(content, timezone="Etc/UTC", bar="5m").notes


def test_the_skipped_hour_leaves_no_gap(load):
    moments = around("2024-03-10T07:00Z", 30)
    result = load(local_table(moments, "America/New_York"), timezone="America/New_York")
    assert result.times == list(map(ns, moments))


def test_a_day_whose_midnight_is_skipped_starts_at_one(load):
    result = load("date,A\n2018-11-03,1.5\n2018-11-04,1.6\n2018-11-05,1.7\n", timezone="America/Sao_Paulo")
    assert result.times[1] == ns(datetime(2018, 11, 4, 3, tzinfo=UTC))
