import numpy as np
import polars as pl
import pytest

from benchmarks.paper import fx, ibm, published
from benchmarks.paper.__main__ import main
from benchmarks.paper.common import read_data
from benchmarks.paper.misprint import misprinted_filter
from tests.evaluation.helpers import ibm_rows, var_of_order
from tests.shared_data import real_data


def write(path, names, values):
    dates = np.datetime64("2020-01-01") + np.arange(len(values))
    pl.DataFrame({"date": dates, **dict(zip(names, values.T, strict=True))}).write_csv(path)
    return str(path)


def test_the_misprint_gives_table_1():
    rows = list(ibm.misprint_gaps(read_data(real_data("series/ibm_sp500.csv"))))
    assert max(gaps[1].max() for *_, gaps in rows) < 0.001
    assert [settings for settings, _, gaps in rows if gaps[0].max() > 0.002] == [
        (2, 0.98, 0.9),
        (50, 0.8, 0.9),
    ]


def test_the_misprint_explodes_as_table_2_does():
    run = misprinted_filter(ibm_rows(), 2, 1.0, 0.9)
    for horizon, (_, mae, _) in published.TABLE_2.items():
        assert run.mae(horizon) == pytest.approx(mae, rel=0.025)


def test_cp_loses_on_the_substitute_for_the_fx_file():
    returns = fx.simple_returns(read_data(real_data("series/fx8_spliced_1995_1997aug.csv")))
    assert fx.trade(returns, *fx.CHOSEN)["CP"].cumulative.mean() == pytest.approx(-6.7, abs=0.05)


def test_one_command_gives_every_table_and_figure_for_the_users_files(tmp_path, capsys):
    noise = var_of_order(1, 100, seed=0)
    returns = write(tmp_path / "returns.csv", ["<img src=x>", "B"], noise[:, :2])
    rates = write(tmp_path / "rates.csv", "ABC", np.cumprod(1 + 0.01 * noise, axis=0))
    assert main(["--ibm", returns, "--fx", rates, "--out", str(tmp_path)]) == 0
    page, printed = (tmp_path / "paper.html").read_text(encoding="utf-8"), capsys.readouterr().out
    assert all(f"<h2>Figure {number}:" in page for number in range(2, 8))
    assert all(f"## Table {number}:" in printed for number in range(1, 4))
    assert "<img src=x>" not in page
    assert "nan" not in printed
    assert main(["--ibm", rates]) == main(["--fx", returns]) == main(["--fx", "absent.csv"]) == 2
