"""Each ordinary re-saving of a clean wide file and a clean tick file gives exactly the clean values."""

import bz2
import gzip
import io
import json
import lzma
import sys
from datetime import UTC, timedelta, timezone

import pandas as pd
import polars as pl
import pytest
import xlsxwriter
import zstandard

from tests.files.reading import (
    TICK_CELLS,
    WIDE_CELLS,
    as_text,
    daily,
    ns,
    read_all,
    tick_rows,
    wide_rows,
    zipped,
)


def workbook(corner=(0, 0), **sheets):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"default_date_format": "yyyy-mm-dd hh:mm:ss"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for line, row in enumerate(rows, corner[0]):
                sheet.write_row(line, corner[1], row)
    return buffer.getvalue()


def parquet(rows, change=()):
    buffer = io.BytesIO()
    pl.DataFrame(rows[1:], rows[0], orient="row").with_columns(change).write_parquet(
        buffer, row_group_size=20
    )
    return buffer.getvalue()


def typed(make):
    return make(time=lambda moment: moment, number=float)


def as_pandas(make, timed_index):
    header, *rows = typed(make)
    frame = pd.DataFrame(rows, columns=header)
    return frame.set_index(header[0]) if timed_index else frame


def records(rows):
    return [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]


def european(number):
    return f"{number:,.2f}".translate(str.maketrans(",.", ".,"))


def spelled(pattern):
    return lambda make: as_text(make(time=lambda moment: moment.strftime(pattern)))


def edited(change):
    return lambda make: as_text(change(make()))


RESAVINGS = {
    "clean": lambda make: as_text(make()),
    **{
        encoding: lambda make, encoding=encoding: ("Kurse für März\n" + as_text(make())).encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    **{
        f"separator {separator!r}": lambda make, separator=separator: as_text(make(), separator)
        for separator in (";", "\t", "|", ", ", "   ")
    },
    **{
        f"line end {end!r}": lambda make, end=end: as_text(make(), end=end)
        for end in ("\r\n", "\r", "\r\r\n")
    },
    "no last line end": lambda make: as_text(make()).rstrip(),
    "all quoted": edited(lambda rows: [[f'"{cell}"' for cell in row] for row in rows]),
    "whole lines quoted": lambda make: "".join(
        '"' + line.replace('"', '""') + '"\n' for line in as_text(make(number="{:,}".format)).splitlines()
    ),
    "decimal comma": lambda make: as_text(make(number=lambda number: str(number).replace(".", ",")), ";"),
    "thousands commas": lambda make: as_text(make(number="{:,}".format)),
    "thousands points": lambda make: as_text(make(number=european), ";"),
    "quoted decimal comma": lambda make: as_text(make(number=european)),
    "thousands spaces": lambda make: as_text(make(number=lambda n: european(n).replace(".", "\u202f")), "\t"),
    "dollars": lambda make: as_text(make(number="${:,.2f}".format)),
    "euros": lambda make: as_text(make(number=lambda number: european(number) + " €"), ";"),
    "exponents": lambda make: as_text(make(number="{:.8E}".format)),
    "day first": spelled("%d/%m/%Y %H:%M:%S.%f"),
    "month first": spelled("%m/%d/%Y %I:%M:%S.%f %p"),
    "month name": spelled("%a, %d %b %Y %H:%M:%S.%f GMT"),
    "packed date": spelled("%Y%m%d %H%M%S%f"),
    "offset": lambda make: as_text(
        make(time=lambda moment: moment.replace(tzinfo=UTC).astimezone(timezone(timedelta(hours=-3.5))))
    ),
    "epoch s": lambda make: as_text(make(time=lambda moment: f"{ns(moment) / 1e9:.3f}")),
    **{
        f"epoch {unit}": lambda make, size=size: as_text(make(time=lambda moment: ns(moment) // size))
        for unit, size in {"ms": 10**6, "us": 10**3, "ns": 1}.items()
    },
    "spreadsheet dates": lambda make: as_text(
        make(time=lambda moment: f"{ns(moment) / 864e11 + 25569:.11f}")
    ),
    "title": lambda make: "Closing prices, daily\nExported,2024-05-01\nRows,45\n\n" + as_text(make()),
    "padded title": edited(lambda rows: [["Prices"] + [""] * (len(rows[0]) - 1), [""] * len(rows[0]), *rows]),
    "comments": edited(lambda rows: [["# made by hand"], *rows[:9], ["# 1 more follows"], *rows[9:]]),
    "footer": lambda make: as_text(make()) + "\nSource: a made-up exchange\nCopyright 2024\n",
    "total row": edited(lambda rows: [*rows, ["Total", *[""] * (len(rows[0]) - 2), "123.5"]]),
    "units row": edited(lambda rows: [rows[0], ["(UTC)"] + ["(USD)"] * (len(rows[0]) - 1), *rows[1:]]),
    "blank rows": edited(
        lambda rows: [*rows[:2], [], ["  "], *rows[2:30], [""] * len(rows[0]), *rows[30:], []]
    ),
    "header repeated": edited(lambda rows: [*rows[:30], rows[0], *rows[30:]]),
    "newest first": edited(lambda rows: [rows[0], *rows[:0:-1]]),
    "shuffled": edited(lambda rows: [rows[0], *rows[2::2], *rows[1::2]]),
    "columns reversed": edited(lambda rows: [row[::-1] for row in rows]),
    "trailing separator": edited(lambda rows: [[*row, ""] for row in rows]),
    "trailing separator below the header": edited(lambda rows: [rows[0], *([*row, ""] for row in rows[1:])]),
    "pandas index": edited(lambda rows: [[at - 1 if at else "", *row] for at, row in enumerate(rows)]),
    "R row names": edited(lambda rows: [rows[0], *([at, *row] for at, row in enumerate(rows[1:], 1))]),
    "remarks over two lines": edited(
        lambda rows: [[*rows[0], "remark"], *([*row, '"seen\nand ""checked"""'] for row in rows[1:])]
    ),
    "markdown": lambda make: "".join(
        f"| {' | '.join(row)} |\n" for row in [make()[0], ["---"] * len(make()[0]), *make()[1:]]
    ),
    "gzip": lambda make: gzip.compress(as_text(make()).encode()),
    "bzip2": lambda make: bz2.compress(as_text(make()).encode()),
    "xz": lambda make: lzma.compress(as_text(make()).encode()),
    "zstandard": lambda make: zstandard.compress(as_text(make()).encode()),
    "zip": lambda make: zipped(**{"README.txt": "Prices", "__MACOSX/._a": "x", "a.csv": as_text(make())}),
    "json lines": lambda make: "\n".join(map(json.dumps, records(make(number=float)))),
    "json lines, day first": lambda make: "\n".join(
        map(json.dumps, records(make(time="{:%d.%m.%Y %H:%M:%S.%f}".format)))
    ),
    "json array": lambda make: json.dumps(records(make(number=float)), indent=2),
    "json array in an object": lambda make: json.dumps({"status": "ok", "data": records(make(number=float))}),
    "json of lists": lambda make: json.dumps({name: cells for name, *cells in zip(*make(), strict=True)}),
    **{
        f"pandas json by {orient}{index}": lambda make, orient=orient, index=index: as_pandas(
            make, index
        ).to_json(orient=orient, date_format="iso")
        for orient in ("columns", "index", "split", "table")
        for index in ("", ", times as the index")
    },
    "parquet": lambda make: parquet(typed(make)),
    "parquet in a zone": lambda make: parquet(typed(make), pl.nth(0).dt.convert_time_zone("Asia/Tokyo")),
    "parquet of 32-bit floats": lambda make: parquet(typed(make), pl.col(pl.Float64).cast(pl.Float32)),
    "parquet of text": lambda make: gzip.compress(parquet(make())),
    "xlsx": lambda make: workbook(Prices=typed(make)),
    "xlsx after notes": lambda make: workbook((2, 1), Notes=[["About"], ["Made up"]], Prices=typed(make)),
}


@pytest.mark.parametrize("name", RESAVINGS)
@pytest.mark.parametrize(
    ("make", "cells"), [(wide_rows, WIDE_CELLS), (tick_rows, TICK_CELLS)], ids=["wide", "ticks"]
)
def test_a_resaving_gives_the_clean_values(load, name, make, cells):
    result = load(RESAVINGS[name](make))
    assert sorted(result.cells) == cells
    assert result.times == sorted(result.times)
    assert (result.dataset.kind, result.dataset.ticks) == ("prices", make is tick_rows)


@pytest.mark.parametrize(
    "name", ["utf-16", "line end '\\r\\n'", "remarks over two lines", "blank rows", "footer", "shuffled"]
)
def test_where_pieces_are_cut_changes_nothing(load, small_pieces, name):
    result = load(RESAVINGS[name](tick_rows))
    assert result.cells == TICK_CELLS
    assert len(result.batches) > 1


def test_standard_input_may_be_compressed(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(RESAVINGS["gzip"](wide_rows))))
    result = read_all("-")
    assert result.cells == WIDE_CELLS
    assert result.dataset.place(result.events.origin[-1]) == "standard input line 46"


@pytest.mark.parametrize("name", ["gzip", "bzip2", "xz", "zstandard", "zip", "parquet", "xlsx"])
def test_a_truncated_container_is_refused(refusal, name):
    assert "cut short" in refusal(RESAVINGS[name](wide_rows)[:-30])


def test_a_workbook_keeps_every_digit(load):
    rows = [["date", "TINY"], ["2024-01-02", 1.234567890123e-5], ["2024-01-03", 1.25e-10], ["2024-01-04", 3]]
    assert load(workbook(Prices=rows), kind="values").values == [1.234567890123e-5, 1.25e-10, 3]


def test_a_sheet_or_member_is_chosen_by_number_or_name(load, refusal):
    sheets = {"Daily": wide_rows(), "Trades": tick_rows()}
    for content in (workbook(**sheets), zipped(**{name: as_text(rows) for name, rows in sheets.items()})):
        assert "--table picks another (1: Daily, 2: Trades)" in load(content).notes
        assert load(content).cells == WIDE_CELLS
        assert load(content, table="2").cells == load(content, table="trades").cells == TICK_CELLS
        assert "the choices are 1: Daily, 2: Trades" in refusal(content, table="3")


def test_a_stacked_table_within_a_sheet_can_be_chosen(load):
    content = workbook(Notes=[["About"]], Data=[*wide_rows(), [], ["Trades"], *tick_rows()])
    assert "--table 2:2 reads the next" in load(content).notes
    assert load(content, table="2:2").cells == TICK_CELLS


@pytest.mark.parametrize(
    ("name", "encoding"), [("Société", "cp1252"), ("Газпром нефть", "cp1251"), ("トヨタ自動車", "cp932")]
)
def test_a_code_page_is_guessed_and_named(load, name, encoding):
    result = load(as_text(wide_rows()).replace("BETA", name).encode(encoding))
    assert result.symbols[1] == name
    assert f"the encoding is taken to be {encoding}" in result.notes


@pytest.mark.parametrize(("header", "encoding"), [("日期,开盘,收盘", "gbk"), ("日付,始値,終値", "cp932")])
def test_known_names_show_the_code_page(load, header, encoding):
    assert load(daily(header, "1.5,2.5", "1.6,2.6").encode(encoding)).values == [2.5, 2.6]


def test_the_encoding_flag_overrides_the_guess(load, refusal):
    content = as_text(wide_rows()).replace("BETA", "Łódź").encode("cp1250")
    assert load(content, encoding="cp1250").symbols[1] == "Łódź"
    assert "not valid utf-8" in refusal(content, encoding="utf-8")
    assert "'klingon' is unknown" in refusal(content, encoding="klingon")


def test_a_stray_byte_does_not_split_a_symbol(load):
    content = as_text(tick_rows()).replace("BETA", "Été").encode().replace("É".encode(), b"\xc9", 1)
    assert sorted(load(content).symbols) == ["ALFA", "GAMA", "Été"]
