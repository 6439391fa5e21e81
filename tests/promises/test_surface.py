"""Programs keep working: a line of surface.txt is never taken back, and none is added by accident."""

from tests.promises.surface import RECORDED, surface


def test_all_that_was_promised_is_still_there():
    assert sorted(set(RECORDED.read_text().splitlines()) - set(surface())) == []


def test_nothing_is_public_by_accident():
    unrecorded = sorted(set(surface()) - set(RECORDED.read_text().splitlines()))
    assert unrecorded == [], "make these private, or record them: python -m tests.promises.surface"
