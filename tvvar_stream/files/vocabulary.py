"""The words that name columns. They are matched without case, spaces, punctuation or a unit in brackets."""

import functools
import re
import unicodedata

from tvvar_stream.config import Kind

# Each list runs from the most telling word to the least.
SURE_TIME_WORDS = (
    *("datetime", "timestamp", "date", "time", "opentime", "tradedate", "tradetime", "transacttime"),
    *("observationdate", "tsevent", "eventtime", "dates", "datum", "fecha", "seconds", "step"),
)
TIME_WORDS = (
    *SURE_TIME_WORDS,
    *("ts", "data", "zeit", "uhrzeit", "hora", "heure", "dt", "epoch", "unix"),
    *("period", "month", "quarter", "year", "day", "t"),
)
DATE_WORDS = ("date", "datum", "fecha", "data", "day")
SYMBOL_WORDS = (
    *("symbol", "ticker", "sym", "tic", "instrument", "pair", "asset", "productid", "ric", "isin", "permno"),
    *("security", "stock", "series", "variable", "code", "uniqueid", "name"),
)
INDEX_WORDS = ("", "id", "index", "idx", "row", "unnamed0", "indexlevel0", "level0", "obs", "rownames")

# Which of an asset's columns to use. QUOTE stands for the middle of the bid and the ask.
QUOTE = "bid and ask"
_PRICE_WORDS = (
    *("adjclose", "adjustedclose", "closeadj", "adjusted", "adjprice", "close", "closelast", "closeprice"),
    *("closingprice", "schlusskurs", "schluss", "price", "prices", "lastprice", "tradeprice", "pxlast"),
    *("last", "px", "prc", "kurs", "settle", "nav", "mid", "midprice", QUOTE, "bid", "ask"),
)
VALUE_WORDS: dict[str, Kind | None] = {
    **dict.fromkeys(_PRICE_WORDS, "prices"),
    **dict.fromkeys(("return", "returns", "ret", "simplereturn", "pctchange"), "returns"),
    **dict.fromkeys(("logreturn", "logreturns", "logret"), "log-returns"),
    **dict.fromkeys(("value", "obsvalue", "rate")),
}
# Words that may as well be the name of one series among others, as in Large, Mid, Small.
DOUBTFUL_WORDS = {"last", "px", "prc", "nav", "mid", "bid", "ask", "ret", "value", "rate", "adjusted"}
RANGE_WORDS = {"open", "high", "low"}
_SIDE_WORDS = {"vol", "size", "qty", "quantity", "amount", "count", "trades", "side", "vwap", "change"}
_SIDE_WORDS |= {"dividends", "stocksplits", "capitalgains", "turnover", "openint", "spread", "tradeid"}
_ALIASES = {"bidprice": "bid", "bidpx": "bid", "askprice": "ask", "askpx": "ask", "offer": "ask"}
_TIME_ENDINGS = ("time", "date", "timestamp", "utc", "epochms", "timems", "timeus", "timens", "tsms", "tsns")


@functools.lru_cache(maxsize=4096)
def key_of(name: str) -> str:
    plain = re.sub(r"(?<=.)[(\[].*[)\]]\W*$", "", unicodedata.normalize("NFKC", name).casefold())
    key = re.sub(r"[\W_]", "", plain)
    return _ALIASES.get(key, key)


def suggests_time(name: str) -> bool:
    key = key_of(name)
    return key in TIME_WORDS or key.endswith(_TIME_ENDINGS) or key.startswith(("timestamp", "unix"))


def time_rank(name: str) -> int:
    """Lower is more telling."""
    key = key_of(name)
    return TIME_WORDS.index(key) if key in TIME_WORDS else len(TIME_WORDS) + (not suggests_time(name))


def is_volume(name: str) -> bool:
    return "volume" in key_of(name)


def is_field(name: str) -> bool:
    """Whether the name is that of something measured about an asset."""
    key = key_of(name)
    return key in VALUE_WORDS or key in RANGE_WORDS or key in _SIDE_WORDS or is_volume(name)


def split_name(name: str) -> tuple[str, str] | None:
    """The symbol and field of a name such as IBM.Close, Adj Close_IBM or ('Close', 'IBM')."""
    if key_of(name) in VALUE_WORDS:
        return None
    if pair := re.fullmatch(r"\('(.*)', '(.*)'\)", name):
        cuts = [(pair[1], pair[2])]
    else:
        cuts = [(name[: gap.start()], name[gap.end() :]) for gap in re.finditer(r"[ ._:/|-]+", name)]
    both_ways = [*cuts, *((right, left) for left, right in reversed(cuts))]
    both_ways.sort(key=lambda pair: key_of(pair[1]) in RANGE_WORDS)  # LOW and OPEN are tickers too
    pairs = ((symbol, field) for symbol, field in both_ways if symbol and _is_one_field(field))
    return next((pair for pair in pairs if key_of(pair[0]) not in ("bid", "ask")), None)


def _is_one_field(name: str) -> bool:
    return key_of(name) == "volume" if is_volume(name) else is_field(name)
