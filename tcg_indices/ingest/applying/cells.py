"""Turns one batch's raw columns into typed ones, and reports each cell that will not turn."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import polars as pl

from tcg_indices.domain.schemas import LARGEST_ID
from tcg_indices.ingest import limits
from tcg_indices.ingest.notation import dates, numbers
from tcg_indices.ingest.notation.texts import FLAG_WORDS, NOTHING, as_text, evaluate, expand
from tcg_indices.ingest.opening.sheet import SHEET, clip_dates
from tcg_indices.ingest.plan import Plan
from tcg_indices.ingest.report import EXAMPLES, Report, quoted

#: Where a row is one of several from a row of the sheet, the column that its figure stood in.
SPREAD_FROM = "_column"
#: Also what only looks like a number or is a failed formula, so that it is refused.
_NUMERIC = r"^[+-]?[\d\s.,']+([eE][+-]\d+)?$|^#(N/A|[A-Z/0]+[!?]|formula .*)$"
_SETTING = "under [source] in the settings (--config)."


@dataclass(frozen=True)
class Cells:
    """One batch of a sheet's raw cells, under our names for its columns."""

    plan: Plan
    raw: pl.DataFrame
    report: Report

    def __contains__(self, column: str) -> bool:
        return column in self.raw.columns

    def of(self, raw: pl.DataFrame) -> Self:
        """Return other raw cells with the same plan and report."""
        return replace(self, raw=raw)

    def tally(self, what: str, rows: pl.Series) -> None:
        """Count the marked rows in the report's note of this wording."""
        self.report.tally(f"{self.plan.table}: {what}", rows.sum())

    def refuse(self, column: str, wrong: pl.Series, why: str) -> None:
        """Report each of those rows, for the value that it has in a column."""
        if not wrong.any():
            return
        plan, rows = self.plan, self.raw.filter(wrong)
        is_spread = SPREAD_FROM in self and column in (plan.table, "grade", "quantity")
        messages = (
            f"{plan.sheets[row[SHEET]].place(row)}, column "
            f"{plan.heading(row[SPREAD_FROM] if is_spread else column)}: "
            f"{quoted(row.get(column))} {why}"
            for row in clip_dates(rows.head(EXAMPLES)).iter_rows(named=True)
        )
        self.report.problems(f"{plan.table} {column} {why}", messages, rows.height)

    def require(self, column: str, blank: pl.Series) -> None:
        """Report each of the marked rows for having a blank in a column."""
        self.refuse(column, blank, "is not allowed here. Fill it in, or remove the row.")

    def blank(self, dtype: type[pl.DataType]) -> pl.Series:
        """Return a null for each row."""
        return pl.repeat(None, self.raw.height, dtype=dtype, eager=True)

    def text(
        self,
        column: str,
        *,
        required: bool = False,
        upper: bool = False,
        most: int = limits.CELL_CHARACTERS,
    ) -> pl.Series:
        """Read a column as trimmed text, with nulls for blanks and for a missing column."""
        if column not in self:
            return self.blank(pl.String)
        values = self.raw[column]
        distinct = values.unique()
        text = as_text(distinct)
        too_long = (text.str.len_chars() > most).any()
        values = expand(
            values, distinct, text.str.normalize("NFKC").str.to_uppercase() if upper else text
        )
        if too_long:
            why = f"is over {most:,} characters long. Shorten it."
            self.refuse(column, values.str.len_chars() > most, why)
        if required:
            self.require(column, values.is_null())
        return values

    def symbol(self) -> pl.Series:
        """Read tokens' symbols in upper case, and report those that are blank or no symbol."""
        symbols = self.text("symbol", required=True, upper=True).str.strip_suffix(".")
        odd = ~symbols.str.contains(r"\w") | symbols.str.contains(r"[\p{Cc}<>*]")
        self.refuse("symbol", odd, "is not a symbol. Write it like SOL.")
        return symbols

    def flag(self, column: str) -> pl.Series:
        """Read a column of yes and no, in which a blank is no."""
        text = self.text(column).str.to_lowercase().fill_null("false")
        flags = text.replace_strict(FLAG_WORDS, default=None, return_dtype=pl.Boolean)
        self.refuse(column, flags.is_null(), "is neither true nor false. Write true or false.")
        return flags

    def number(
        self,
        column: str,
        *,
        most: float = limits.NUMBER,
        whole: bool = False,
        required: bool = False,
    ) -> pl.Series:
        """Read numbers from 0 to `most`, with nulls for blanks."""
        if column not in self:
            return self.blank(pl.Int64 if whole else pl.Float64)
        raw = self.raw[column]
        if raw.dtype == pl.Float32:  # 0.1 should stay 0.1
            raw = raw.cast(pl.String).cast(pl.Float64)
        if raw.dtype.is_numeric():
            values = raw.cast(pl.Float64).fill_nan(None)
            if required:
                self.require(column, values.is_null())
        else:
            values = self._parse_numbers(column, whole, required)
        self.refuse(column, values < 0, "is negative. Correct it, or leave it blank.")
        self.refuse(column, values > most, f"is too large. Give a number from 0 to {most:g}.")
        if not whole:
            return values
        fraction = (values != values.floor()) & (values > 0)
        self.refuse(column, fraction, "is not a whole number. Correct it.")
        within = pl.when(pl.first().is_between(0, most)).then(pl.first())
        return evaluate(values, within).cast(pl.Int64)

    def money(self, column: str, most: float = limits.PRICE) -> pl.Series:
        """Read amounts in whole units of their currency, also where the sheet has cents."""
        amounts = self.number(column, most=most)
        return (amounts / 100).round(10) if column in self.plan.layout.in_cents else amounts

    def ids(self, column: str, *, required: bool = True) -> dict[str, pl.Series]:
        """Read ids as numbers, and those that are text, such as base1-4, under `source_...`."""
        raw = self.raw[column] if column in self else self.blank(pl.Int64)
        if raw.dtype != pl.String or raw.cast(pl.Int64, strict=False).count() == raw.count():
            return {column: self.number(column, most=LARGEST_ID, whole=True, required=required)}
        written = self.text(column)
        distinct, cell = written.unique(), pl.first()
        is_text = ~cell.str.contains(_NUMERIC) & ~cell.str.to_lowercase().is_in(NOTHING)
        texts = expand(written, distinct, evaluate(distinct, pl.when(is_text).then(cell)))
        others = self.of(self.raw.with_columns(raw.set(texts.is_not_null(), "0")))
        numbers = others.number(column, most=LARGEST_ID, whole=True, required=required)
        return {column: numbers.set(texts.is_not_null(), None), f"source_{column}": texts}

    def release_dates(self) -> pl.Series:
        """Read `release_date`. Only the year counts in an index, so a year will do."""
        text = self.text("release_date")
        if not text.count():
            return self.blank(pl.Date)
        distinct = text.unique()
        whole = distinct.str.replace(r"^(\d{4})$", "${1}-01").str.replace(
            r"^(\d{4})[/-](\d\d)$", "${1}-${2}-01"
        )
        order = self.plan.layout.date_orders.get("release_date", "dmy")
        days = expand(text, distinct, dates.parse_days_and_times(whole, order)["day"])
        is_unread = days.is_null() & ~text.str.to_lowercase().is_in(NOTHING)
        self.tally("cells of release_date that are no date, read as blank", is_unread)
        return days

    def _parse_numbers(self, column: str, whole: bool, required: bool) -> pl.Series:
        """Read numbers from text with currencies and separators, and report what is no number."""
        raw, decimal = self.raw[column], self.plan.layout.decimals.get(column)
        if raw.dtype == pl.String:
            has_no_marks = decimal is None and not raw.str.contains(".", literal=True).any()
            is_plain = decimal == "." or has_no_marks
            values = raw.cast(pl.Float64 if is_plain else pl.Int64, strict=False)
            if values.null_count() == (0 if required else raw.null_count()):
                return values.cast(pl.Float64).fill_nan(None)
        text = self.text(column)
        distinct = text.unique()
        digits = evaluate(distinct, numbers.strip_decoration(pl.first()))
        nothing = distinct.filter(digits.str.to_lowercase().is_in(NOTHING)).implode()
        blank = text.is_null() | text.is_in(nothing)
        if required:
            self.require(column, blank)
        else:
            self.tally(f"{column} cells such as NA or -, read as blank", blank & text.is_not_null())
        if decimal is None:
            unsure = distinct.filter(digits.str.contains(numbers.AMBIGUOUS)).implode()
            why = f'could have a decimal mark or thousands. Set decimal = "." or "," {_SETTING}'
            self.refuse(column, text.is_in(unsure), why)
        parsed = evaluate(digits, numbers.parse_number(pl.first(), decimal or "."))
        values = expand(text, distinct, parsed)
        example = "1.234,50" if decimal == "," else "1234.50"
        why = f"is not a number. Write it like {'1234' if whole else example}."
        self.refuse(column, values.is_null() & ~blank, why)
        return values

    def moments(self, column: str, last: date = date.max, *, required: bool = True) -> pl.DataFrame:
        """Read the `day` as written, and the UTC `time` where there is one."""
        raw = self.raw[column] if column in self else self.blank(pl.Date)
        day, time = raw, self.blank(pl.Datetime)
        if isinstance(raw.dtype, pl.Datetime):
            utc = raw.dt.convert_time_zone("UTC") if raw.dtype.time_zone else raw
            day, time = raw.dt.date(), utc.dt.replace_time_zone(None).dt.cast_time_unit("us")
        if raw.dtype not in (pl.Date, pl.Datetime):
            text = self.text(column, required=required)
            if not required:
                text = text.set(text.str.to_lowercase().is_in(NOTHING).fill_null(False), None)
            day, time = self._parse_moments(column, text)
        elif required:
            self.require(column, raw.is_null())
        number = day.to_physical()
        wrong = (number < 0) | (number > (last - limits.FIRST_DAY).days)
        if wrong.any():
            span = f"from {limits.FIRST_DAY} to {last}" if last < date.max else "from 1970 on"
            self.refuse(column, wrong, f"is not a date {span}. Correct the year.")
            day = day.set(wrong.fill_null(False), None)
        return pl.DataFrame({"day": day, "time": time})

    def _parse_moments(self, column: str, text: pl.Series) -> tuple[pl.Series, pl.Series]:
        """Read the day and the time from text, and report what is no date or is ambiguous."""
        distinct = text.unique()
        if distinct.str.contains(r"^\d{4}-\d\d-\d\d$").all():
            day = expand(text, distinct, distinct.str.to_date("%Y-%m-%d", strict=False))
            time = self.blank(pl.Datetime)
        else:
            order = self.plan.layout.date_orders.get(column)
            read = dates.parse_days_and_times(distinct, order or "dmy")
            if not order and dates.needs_order(distinct):
                differs = read["day"] != dates.parse_days_and_times(distinct, "mdy")["day"]
                why = f'could be day or month first. Set date_order = "dmy" or "mdy" {_SETTING}'
                why += " Or write dates like 2024-03-05."
                self.refuse(column, text.is_in(distinct.filter(differs).implode()), why)
            day, time = expand(text, distinct, read["day"]), expand(text, distinct, read["time"])
        why = "is not a date, or not in the order of the column's others. Write it like 2024-03-05."
        self.refuse(column, day.is_null() & text.is_not_null(), why)
        return day, time
