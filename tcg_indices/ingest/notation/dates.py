"""Parses dates and times as people write them."""

import polars as pl

_NAMES = (
    "jan janv ene gen, feb fev fév, mar mär mrz mrt, apr avr abr, may mai mei mag, jun giu, "
    "jul lug, aug aoû ago, sep set, oct okt ott out, nov, dec dez déc dic"
)
_MONTHS = {
    name: month for month, names in enumerate(_NAMES.split(","), 1) for name in names.split()
}
_TIME = (
    r"(?:t|,?\s+(?:at\s+)?)(?<hour>\d{1,2}):(?<minute>\d\d)(?::(?<second>\d\d(?:[.,]\d+)?))?"
    r"\s*(?<half>[ap]m)?\s*(?:z|utc|gmt)?\s*(?:(?<sign>[+-])(?<zh>\d\d):?(?<zm>\d\d)?)?(?: utc)?$"
)
_PREFIX = r"^((sold|ended)( on)?:?\s+)?((mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
_GAP = r"[\s./,-]+"
_YEAR = r"(?<y>\d{4}|\d\d)"
_DAY = r"(?<d>\d{1,2})(?:st|nd|rd|th)?"
_MONTH = r"(?<m>\p{L}{3})\p{L}*"
_UNAMBIGUOUS = [
    rf"^(?<y>\d{{4}})(?:{_GAP}|年)(?<m>\d{{1,2}}|\p{{L}}{{3}})(?:{_GAP}|月)(?<d>\d{{1,2}})[.日]?$",
    r"^(?<y>\d{4})(?<m>\d\d)(?<d>\d\d)$",
    rf"^{_DAY}[\s./-]*{_MONTH}[\s./,-]*{_YEAR}$",
    rf"^{_MONTH}{_GAP}{_DAY}{_GAP}{_YEAR}$",
]
_ORDERED = {
    "dmy": rf"^(?<d>\d{{1,2}}){_GAP}(?<m>\d{{1,2}}){_GAP}{_YEAR}\.?$",
    "mdy": rf"^(?<m>\d{{1,2}}){_GAP}(?<d>\d{{1,2}}){_GAP}{_YEAR}\.?$",
}
_MICROSECONDS_A_DAY = 86_400_000_000


def strip_to_day(text: pl.Expr) -> pl.Expr:
    """Strip the time, the weekday and a leading `Sold on` from a written date."""
    lower = text.str.to_lowercase()
    return lower.str.replace(_TIME, "").str.replace(_PREFIX, "").str.replace(r"^(\d{8})\.0$", "$1")


def _parse_days(text: pl.Series, pattern: str) -> pl.Series:
    """Parse dates by a pattern with the groups y, m and d, giving null where it does not fit."""
    year, month = pl.col("y").cast(pl.Int32, strict=False), pl.col("m")
    century = pl.when(year >= 100).then(0).when(year >= 70).then(1900).otherwise(2000)
    named = month.replace_strict(_MONTHS, default=None, return_dtype=pl.Int32)
    iso = pl.format("{}-{}-{}", year + century, pl.coalesce(named.cast(pl.String), month), "d")
    parts = text.str.extract_groups(pattern).struct.unnest()
    return parts.select(iso.str.to_date("%Y-%m-%d", strict=False)).to_series()


def count_order_votes(text: pl.Series) -> dict[str, float]:
    """Count the dates that read only as day first (`dmy`), and only as month first (`mdy`).

    Dates with dots break a tie in favour of day first.
    """
    days = text.to_frame().select(strip_to_day(pl.first())).to_series().unique()
    dmy, mdy = (_parse_days(days, _ORDERED[order]).is_not_null() for order in ("dmy", "mdy"))
    dotted = (dmy & days.str.contains(".", literal=True)).any()
    return {"dmy": float((dmy & ~mdy).sum()) + dotted * 1e-6, "mdy": float((mdy & ~dmy).sum())}


def needs_order(text: pl.Series) -> bool:
    """Return whether any date is written like 3/4/2025, where day or month could come first."""
    days = text.to_frame().select(strip_to_day(pl.first())).to_series()
    return days.str.contains(_ORDERED["dmy"]).any()


def parse_days_and_times(text: pl.Series, order: str) -> pl.DataFrame:
    """Parse texts into a `day` as written and a UTC `time`, each null where there is none.

    The `order`, "dmy" or "mdy", decides 3/4/2025. Excel's serial days and Unix times are read too.
    """
    days = text.to_frame().select(strip_to_day(pl.first())).to_series()
    distinct = days.unique()
    readings = [_parse_days(distinct, pattern) for pattern in (*_UNAMBIGUOUS, _ORDERED[order])]
    day = days.replace_strict(distinct, pl.select(pl.coalesce(readings)).to_series())
    clock = text.str.to_lowercase().str.extract_groups(_TIME).struct.unnest()

    def read_part(name: str) -> pl.Expr:
        """Read one captured part of a time, such as its hour, as a number."""
        return pl.col(name).str.replace(",", ".").cast(pl.Float64, strict=False)

    afternoon = (pl.col("half") == "pm") * 12
    hour = pl.coalesce(read_part("hour") % 12 + afternoon, read_part("hour"))
    east = pl.when(pl.col("sign") == "-").then(-1).otherwise(1)
    zone = (east * (read_part("zh") * 60 + read_part("zm").fill_null(0))).fill_null(0)
    seconds = (hour * 60 + read_part("minute") - zone) * 60 + read_part("second").fill_null(0)
    impossible = (read_part("hour") > 23) | (read_part("minute") > 59) | (read_part("second") >= 61)
    written = pl.when(~impossible.fill_null(False)).then(pl.col("day"))
    time = written.cast(pl.Datetime("us")) + pl.duration(
        microseconds=_round_to_integer(seconds * 1e6)
    )

    count = pl.col("count")
    serial = (count - 25_569) * _MICROSECONDS_A_DAY  # a spreadsheet counts days from 1900
    counted = _round_to_integer(
        pl.when(count.is_between(25_569, 99_999))
        .then((serial / 1e6).round() * 1e6)
        .when(count.is_between(1e9, 1e10))
        .then(count * 1e6)
        .when(count.is_between(1e12, 1e13))
        .then(count * 1e3)
    ).cast(pl.Datetime("us"))
    counted_time = pl.when((count >= 1e9) | (count % 1 > 0)).then(counted)
    return clock.with_columns(day=day, count=text.cast(pl.Float64, strict=False)).select(
        day=pl.coalesce(written, counted.dt.date()), time=pl.coalesce(time, counted_time)
    )


def _round_to_integer(value: pl.Expr) -> pl.Expr:
    """Round values to 64-bit integers, with null for those that do not fit."""
    return value.round().cast(pl.Int64, strict=False)
