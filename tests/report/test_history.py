import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tvvar_stream.report.history import History


@given(st.integers(1, 300), st.sets(st.integers(0, 300), max_size=8))
def test_rows_hold_each_spans_peak_and_last_total_however_the_bars_are_cut(bars, cuts):
    values = np.random.default_rng(bars).normal(size=(bars, 2))
    history = History(8, peaks=1)
    for part in np.split(values, sorted(cuts)):
        history = History.from_state(history.to_state())
        history.add(part, totals_from=1)
    starts = range(0, bars, history.stride)
    peaks = [values[start : start + history.stride, 0].max() for start in starts]
    totals = [values[: start + history.stride, 1].cumsum()[-1] for start in starts]
    assert history.rows.T.tolist() == [peaks, totals]
    assert min(bars, 5) <= len(history.rows) <= 8
