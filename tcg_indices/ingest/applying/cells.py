"""Parses one batch's raw columns into typed ones, and reports each cell that cannot be parsed."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import polars as pl

from tcg_indices.domain.schemas import LARGEST_ID
from tcg_indices.ingest import limits
from tcg_indices.ingest.notation import dates, numbers
from tcg_indices.ingest.notation.texts import FLAG_WORDS, NOTHING, as_text, evaluate, map_distinct
from tcg_indices.ingest.opening.sheet import SHEET, clip_dates
from tcg_indices.ingest.plan import ReadPlan
from tcg_indices.ingest.report import EXAMPLES, Report, quote

#: In a row that was unpivoted from a wide table, the column that its value came from.
UNPIVOTED_FROM = "_column"
#: Also what only looks like a number or is a failed formula, so that it is refused.
_NUMERIC = r"^[+-]?[\d\s.,']+([eE][+-]\d+)?$|^#(N/A|[A-Z/0]+[!?]|formula .*)$"
_SETTING = "under [source] in the settings (--config)."


@dataclass(frozen=True)
class Cells:
    """One batch of a sheet's raw cells, under our names for its columns."""

    plan: ReadPlan
    raw: pl.DataFrame
    report: Report

    def __contains__(self, column: str) -> bool:
        return column in self.raw.columns

    def with_raw(self, raw: pl.DataFrame) -> Self:
        """Return a copy that holds these raw cells, with the same plan and report."""
        return replace(self, raw=raw)

    def tally(self, what: str, rows: pl.Series) -> None:
        """Add the number of true `rows` to the report's total for this table and `what`."""
        self.report.tally(f"{self.plan.table}: {what}", rows.sum())

    def refuse(self, column: str, wrong: pl.Series, why: str) -> None:
        """Report a problem for each row marked `wrong`, with its cell in `column` and `why`."""
        if not wrong.any():
            return
        plan, rows = self.plan, self.raw.filter(wrong)
        is_wide = UNPIVOTED_FROM in self and column in (plan.table, "grade", "quantity")
        messages = (
            f"{plan.sheets[row[SHEET]].describe_row(row)}, column "
            f"{plan.heading(row[UNPIVOTED_FROM] if is_wide else column)}: "
            f"{quote(row.get(column))} {why}"
            for row in clip_dates(rows.head(EXAMPLES)).iter_rows(named=True)
        )
        self.report.problems(f"{plan.table} {column} {why}", messages, rows.height)

    def require(self, column: str, blank: pl.Series) -> None:
        """Report a problem for each row marked `blank`, saying that `column` must be filled in."""
        self.refuse(column, blank, "is not allowed here. Fill it in, or remove the row.")

    def make_nulls(self, dtype: type[pl.DataType]) -> pl.Series:
        """Return a series of this type with a null for each row."""
        return pl.repeat(None, self.raw.height, dtype=dtype, eager=True)

    def read_text(
        self,
        column: str,
        *,
        required: bool = False,
        upper: bool = False,
        most: int = limits.CELL_CHARACTERS,
    ) -> pl.Series:
        """Read a column as trimmed text, with nulls for blanks and for a missing column.

        Report cells of over `most` characters, and blank ones if `required`.
        """
        if column not in self:
            return self.make_nulls(pl.String)
        values = self.raw[column]
        distinct = values.unique()
        text = as_text(distinct)
        too_long = (text.str.len_chars() > most).any()
        values = map_distinct(
            values, distinct, text.str.normalize("NFKC").str.to_uppercase() if upper else text
        )
        if too_long:
            why = f"is over {most:,} characters long. Shorten it."
            self.refuse(column, values.str.len_chars() > most, why)
        if required:
            self.require(column, values.is_null())
        return values

    def read_symbols(self) -> pl.Series:
        """Read tokens' symbols in upper case, and report those that are blank or no symbol."""
        symbols = self.read_text("symbol", required=True, upper=True).str.strip_suffix(".")
        odd = ~symbols.str.contains(r"\w") | symbols.str.contains(r"[\p{Cc}<>*]")
        self.refuse("symbol", odd, "is not a symbol. Write it like SOL.")
        return symbols

    def read_flags(self, column: str) -> pl.Series:
        """Read a column of yes and no as booleans, with a blank as no, and report other words."""
        text = self.read_text(column).str.to_lowercase().fill_null("false")
        flags = text.replace_strict(FLAG_WORDS, default=None, return_dtype=pl.Boolean)
        self.refuse(column, flags.is_null(), "is neither true nor false. Write true or false.")
        return flags

    def read_numbers(
        self,
        column: str,
        *,
        most: float = limits.NUMBER,
        whole: bool = False,
        required: bool = False,
    ) -> pl.Series:
        """Read a column as numbers, with nulls for blanks and for a missing column.

        Report cells outside 0 to `most`, non-numbers, fractions if `whole`, and blanks if
        `required`.
        """
        if column not in self:
            return self.make_nulls(pl.Int64 if whole else pl.Float64)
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

    def read_money(self, column: str, most: float = limits.PRICE) -> pl.Series:
        """Read a column of amounts as `read_numbers` does, divided by 100 if they are in cents."""
        amounts = self.read_numbers(column, most=most)
        return (amounts / 100).round(10) if column in self.plan.layout.in_cents else amounts

    def read_ids(self, column: str, *, required: bool = True) -> dict[str, pl.Series]:
        """Read a column of ids, and return it by name. Report bad ids, and blanks if `required`.

        Ids that are text, such as base1-4, are null there and come under `source_<column>`.
        """
        raw = self.raw[column] if column in self else self.make_nulls(pl.Int64)
        if raw.dtype != pl.String or raw.cast(pl.Int64, strict=False).count() == raw.count():
            return {
                column: self.read_numbers(column, most=LARGEST_ID, whole=True, required=required)
            }
        written = self.read_text(column)
        distinct, cell = written.unique(), pl.first()
        is_text = ~cell.str.contains(_NUMERIC) & ~cell.str.to_lowercase().is_in(NOTHING)
        texts = map_distinct(written, distinct, evaluate(distinct, pl.when(is_text).then(cell)))
        others = self.with_raw(self.raw.with_columns(raw.set(texts.is_not_null(), "0")))
        numbers = others.read_numbers(column, most=LARGEST_ID, whole=True, required=required)
        return {column: numbers.set(texts.is_not_null(), None), f"source_{column}": texts}

    def read_release_dates(self) -> pl.Series:
        """Read `release_date`, where a year or a month stands for its first day.

        Cells that are no date become null, and are counted in a note.
        """
        text = self.read_text("release_date")
        if not text.count():
            return self.make_nulls(pl.Date)
        distinct = text.unique()
        whole = distinct.str.replace(r"^(\d{4})$", "${1}-01").str.replace(
            r"^(\d{4})[/-](\d\d)$", "${1}-${2}-01"
        )
        order = self.plan.layout.date_orders.get("release_date", "dmy")
        days = map_distinct(text, distinct, dates.parse_days_and_times(whole, order)["day"])
        is_unread = days.is_null() & ~text.str.to_lowercase().is_in(NOTHING)
        self.tally("cells of release_date that are no date, read as blank", is_unread)
        return days

    def _parse_numbers(self, column: str, whole: bool, required: bool) -> pl.Series:
        """Parse a text column with currencies and separators, and report what is no clear number.

        Placeholders such as NA are null. They are problems if `required`, and otherwise counted.
        """
        raw, decimal = self.raw[column], self.plan.layout.decimals.get(column)
        if raw.dtype == pl.String:
            has_no_marks = decimal is None and not raw.str.contains(".", literal=True).any()
            is_plain = decimal == "." or has_no_marks
            values = raw.cast(pl.Float64 if is_plain else pl.Int64, strict=False)
            if values.null_count() == (0 if required else raw.null_count()):
                return values.cast(pl.Float64).fill_nan(None)
        text = self.read_text(column)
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
        values = map_distinct(text, distinct, parsed)
        example = "1.234,50" if decimal == "," else "1234.50"
        why = f"is not a number. Write it like {'1234' if whole else example}."
        self.refuse(column, values.is_null() & ~blank, why)
        return values

    def read_dates(
        self, column: str, last: date = date.max, *, required: bool = True
    ) -> pl.DataFrame:
        """Read a column of dates as the `day` as written, and the UTC `time` where there is one.

        Report bad dates, those before 1970 or after `last`, and blanks if `required`.
        """
        raw = self.raw[column] if column in self else self.make_nulls(pl.Date)
        day, time = raw, self.make_nulls(pl.Datetime)
        if isinstance(raw.dtype, pl.Datetime):
            utc = raw.dt.convert_time_zone("UTC") if raw.dtype.time_zone else raw
            day, time = raw.dt.date(), utc.dt.replace_time_zone(None).dt.cast_time_unit("us")
        if raw.dtype not in (pl.Date, pl.Datetime):
            text = self.read_text(column, required=required)
            if not required:
                text = text.set(text.str.to_lowercase().is_in(NOTHING).fill_null(False), None)
            day, time = self._parse_dates(column, text)
        elif required:
            self.require(column, raw.is_null())
        number = day.to_physical()
        wrong = (number < 0) | (number > (last - limits.FIRST_DAY).days)
        if wrong.any():
            span = f"from {limits.FIRST_DAY} to {last}" if last < date.max else "from 1970 on"
            self.refuse(column, wrong, f"is not a date {span}. Correct the year.")
            day = day.set(wrong.fill_null(False), None)
        return pl.DataFrame({"day": day, "time": time})

    def _parse_dates(self, column: str, text: pl.Series) -> tuple[pl.Series, pl.Series]:
        """Read the day and the time from text, and report what is no date or is ambiguous."""
        distinct = text.unique()
        if distinct.str.contains(r"^\d{4}-\d\d-\d\d$").all():
            day = map_distinct(text, distinct, distinct.str.to_date("%Y-%m-%d", strict=False))
            time = self.make_nulls(pl.Datetime)
        else:
            order = self.plan.layout.date_orders.get(column)
            parsed = dates.parse_days_and_times(distinct, order or "dmy")
            if not order and dates.needs_order(distinct):
                differs = parsed["day"] != dates.parse_days_and_times(distinct, "mdy")["day"]
                why = f'could be day or month first. Set date_order = "dmy" or "mdy" {_SETTING}'
                why += " Or write dates like 2024-03-05."
                self.refuse(column, text.is_in(distinct.filter(differs).implode()), why)
            day, time = (
                map_distinct(text, distinct, parsed["day"]),
                map_distinct(text, distinct, parsed["time"]),
            )
        why = "is not a date, or not in the order of the column's others. Write it like 2024-03-05."
        self.refuse(column, day.is_null() & text.is_not_null(), why)
        return day, time
