"""Turns one batch's raw columns into typed ones, and reports each cell that will not turn."""

from dataclasses import dataclass
from datetime import date

import polars as pl

from tcg_indices.domain.schemas import LARGEST_ID
from tcg_indices.ingest import limits
from tcg_indices.ingest.cells import dates, numbers
from tcg_indices.ingest.cells.batches import SheetGroup
from tcg_indices.ingest.identity.ids import number_text_ids

_NOTHING = ["na", "n/a", "nan", "null", "none", "\\n", "-", "--", "–", "—"]
_TRUE = "true t yes y 1 1.0 x ✓ wahr vrai verdadero ja oui"
_FALSE = "false f no n 0 0.0 - falsch faux falso nein non"
FLAG_WORDS = {word: words == _TRUE for words in (_TRUE, _FALSE) for word in words.split()}
#: Python's dates stop at the year 9999, and a Parquet file's do not.
_PRINTABLE = [(day - limits.FIRST_DAY).days for day in (date.min, date.max)]
#: Also what only looks like a number or is a failed formula, so that it is refused.
_NUMERIC = r"^[+-]?[\d\s.,']+([eE][+-]\d+)?$|^#(N/A|[A-Z/0]+[!?]|formula .*)$"
_SETTING = "under [source] in the settings (--config)."


def tidy(text: pl.Expr) -> pl.Expr:
    """Trimmed, null where blank, and without the `="004"` or `'004` that keeps a cell as text."""
    visible = text.str.replace_all("[\0\ufeff\u200b\u200e\u200f]", "")
    trimmed = visible.str.replace_all("\xa0", " ").str.strip_chars()
    unwrapped = trimmed.str.replace(r"""^="(.*)"$|^'([\d=+@-].*)$""", "${1}${2}")
    return unwrapped.replace("", None)


def as_text(values: pl.Series) -> pl.Series:
    text = values.cast(pl.String)
    if values.dtype.is_float():
        text = text.str.strip_suffix(".0").replace("NaN", None)
    return apply(text, tidy(pl.first())).str.normalize("NFC")


def spread(values: pl.Series, distinct: pl.Series, results: pl.Series) -> pl.Series:
    """Give each value the result that was worked out once for its kind."""
    if distinct.equals(results, check_dtypes=True):
        return values
    return values.replace_strict(distinct, results, return_dtype=results.dtype)


def apply(values: pl.Series, expression: pl.Expr) -> pl.Series:
    return values.to_frame().select(expression).to_series()


@dataclass
class Cells:
    group: SheetGroup
    raw: pl.DataFrame

    def __contains__(self, column: str) -> bool:
        return column in self.raw.columns

    def refuse(self, column: str, wrong: pl.Series, why: str) -> None:
        if wrong.any():
            self.group.refuse(self.raw.filter(wrong), column, why)

    def require(self, column: str, blank: pl.Series) -> None:
        self.refuse(column, blank, "is not allowed here. Fill it in, or remove the row.")

    def blank(self, dtype: type[pl.DataType]) -> pl.Series:
        return pl.repeat(None, self.raw.height, dtype=dtype, eager=True)

    def text(
        self,
        column: str,
        *,
        required: bool = False,
        upper: bool = False,
        most: int = limits.CELL_CHARACTERS,
    ) -> pl.Series:
        if column not in self:
            return self.blank(pl.String)
        values = self.raw[column]
        distinct = values.unique()
        text = as_text(distinct)
        too_long = (text.str.len_chars() > most).any()
        values = spread(
            values, distinct, text.str.normalize("NFKC").str.to_uppercase() if upper else text
        )
        if too_long:
            why = f"is over {most:,} characters long. Shorten it."
            self.refuse(column, values.str.len_chars() > most, why)
        if required:
            self.require(column, values.is_null())
        return values

    def symbol(self) -> pl.Series:
        symbols = self.text("symbol", required=True, upper=True).str.strip_suffix(".")
        odd = ~symbols.str.contains(r"\w") | symbols.str.contains(r"[\p{Cc}<>*]")
        self.refuse("symbol", odd, "is not a symbol. Write it like SOL.")
        return symbols

    def flag(self, column: str) -> pl.Series:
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
        """From 0 to `most`, and null where blank."""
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
            values = self._written_number(column, whole, required)
        self.refuse(column, values < 0, "is negative. Correct it, or leave it blank.")
        self.refuse(column, values > most, f"is too large. Give a number from 0 to {most:g}.")
        if not whole:
            return values
        fraction = (values != values.floor()) & (values > 0)
        self.refuse(column, fraction, "is not a whole number. Correct it.")
        return apply(values, pl.when(pl.first().is_between(0, most)).then(pl.first())).cast(
            pl.Int64
        )

    def money(self, column: str) -> pl.Series:
        in_cents = self.group.layout and self.group.layout.in_cents
        amount = self.number(column, most=limits.PRICE)
        return (amount / 100).round(2) if in_cents else amount

    def text_ids(self, column: str) -> pl.Series:
        """The ids that are text, such as base1-4. Null where an id is a number."""
        if column not in self or self.raw[column].dtype != pl.String:
            return self.blank(pl.String)
        distinct = self.raw[column].unique()
        if distinct.cast(pl.Int64, strict=False).count() == distinct.count():
            return self.blank(pl.String)
        cell = pl.first()
        is_text = ~cell.str.contains(_NUMERIC) & ~cell.str.to_lowercase().is_in(_NOTHING)
        return apply(self.text(column), pl.when(is_text).then(cell))

    def identifier(self, column: str, *, required: bool = True) -> pl.Series:
        text = self.text_ids(column)
        if not text.count():
            return self.number(column, most=LARGEST_ID, whole=True, required=required)
        others = self.raw.with_columns(pl.when(text.is_null()).then(column).otherwise(pl.lit("0")))
        numbers = Cells(self.group, others).identifier(column, required=required)
        return number_text_ids(text).fill_null(numbers)

    def release_dates(self, column: str) -> pl.Series:
        """Only the year counts in an index, so a year will do, and so will either order."""
        text = self.text(column)
        if not text.count():
            return self.blank(pl.Date)
        distinct = text.unique()
        whole = distinct.str.replace(r"^(\d{4})$", "${1}-01").str.replace(
            r"^(\d{4})[/-](\d\d)$", "${1}-${2}-01"
        )
        votes = dates.order_votes(whole)
        order = self.group.options.date_order or ("mdy" if votes["mdy"] > votes["dmy"] else "dmy")
        days = spread(text, distinct, dates.moments(whole, order)["day"])
        unread = text.filter(days.is_null() & ~text.str.to_lowercase().is_in(_NOTHING))
        what = f"{self.group.table}: cells of {column} that are no date, read as blank"
        self.group.report.tally(what, len(unread))
        return days

    def _written_number(self, column: str, whole: bool, required: bool) -> pl.Series:
        group, raw = self.group, self.raw[column]
        if raw.dtype == pl.String:
            point = group.decimal or (group.first.separator != ";" and ".")
            values = raw.cast(pl.Float64 if point == "." and not whole else pl.Int64, strict=False)
            if values.null_count() == (0 if required else raw.null_count()):
                return values.cast(pl.Float64).fill_nan(None)
        text = self.text(column)
        distinct = text.unique()
        digits = apply(distinct, numbers.bare(pl.first()))
        nothing = distinct.filter(digits.str.to_lowercase().is_in(_NOTHING)).implode()
        blank = text.is_null() | text.is_in(nothing)
        if required:
            self.require(column, blank)
        else:
            what = f"{group.table}: {column} cells such as NA or -, read as blank"
            group.report.tally(what, blank.sum() - text.null_count())
        decimal = self._decimal(column, digits, whole)
        if decimal is None:
            unsure = distinct.filter(digits.str.contains(numbers.AMBIGUOUS)).implode()
            why = f'could have a decimal mark or thousands. Set decimal = "." or "," {_SETTING}'
            self.refuse(column, text.is_in(unsure), why)
        values = spread(text, distinct, apply(digits, numbers.number(pl.first(), decimal or ".")))
        example = "1.234,50" if decimal == "," else "1234.50"
        why = f"is not a number. Write it like {'1234' if whole else example}."
        self.refuse(column, values.is_null() & ~blank, why)
        return values

    def _decimal(self, column: str, digits: pl.Series, whole: bool) -> str | None:
        """The decimal mark: as set, else as the column shows, else as the file suggests."""
        group = self.group
        if group.decimal or not digits.str.contains("[.,]").any():
            return group.decimal or "."

        def shown_by(name: str) -> str | None:
            votes = group.votes(
                name,
                lambda text: numbers.decimal_votes(apply(text, numbers.bare(tidy(pl.first())))),
            )
            mark, weight = votes.most_common(1)[0] if votes else (None, 0)
            expects_point = not whole and group.first.separator in (",", None)
            return None if weight < 1 and expects_point else mark

        if shown := shown_by(column):
            return shown
        unsure = digits.filter(digits.str.contains(numbers.AMBIGUOUS))
        if unsure.is_empty():
            return "."
        if whole and not unsure.str.ends_with("000").all():
            return "." if unsure.str.contains(",").any() else ","
        others = {"grade", "fair_value", "price", "confidence_score", "market_cap", "volume"}
        if len(marks := {shown_by(name) for name in others & set(group.columns)} - {None}) == 1:
            return marks.pop()
        dollars = self.raw[column].cast(pl.String).str.contains(r"^\s*[$£]").any()
        return "." if dollars or group.first.separator in (",", None) else None

    def moments(self, column: str, last: date = date.max, *, required: bool = True) -> pl.DataFrame:
        """The `day` as written, and the UTC `time` where there is one."""
        raw = self.raw[column]
        day, time = raw, self.blank(pl.Datetime)
        if isinstance(raw.dtype, pl.Datetime):
            utc = raw.dt.convert_time_zone("UTC") if raw.dtype.time_zone else raw
            day, time = raw.dt.date(), utc.dt.replace_time_zone(None).dt.cast_time_unit("us")
        if raw.dtype not in (pl.Date, pl.Datetime):
            text = self.text(column, required=required)
            if not required:
                text = text.set(text.str.to_lowercase().is_in(_NOTHING).fill_null(False), None)
            day, time = self._written_moments(column, text)
        elif required:
            self.require(column, raw.is_null())
        number = day.to_physical()
        wrong = (number < 0) | (number > (last - limits.FIRST_DAY).days)
        if wrong.any():
            span = f"from {limits.FIRST_DAY} to {last}" if last < date.max else "from 1970 on"
            shown = self.raw
            if raw.dtype.is_temporal():
                shown = shown.with_columns(number.clip(*_PRINTABLE).cast(pl.Date).alias(column))
            self.group.refuse(
                shown.filter(wrong), column, f"is not a date {span}. Correct the year."
            )
            day = day.set(wrong.fill_null(False), None)
        return pl.DataFrame({"day": day, "time": time})

    def _written_moments(self, column: str, text: pl.Series) -> tuple[pl.Series, pl.Series]:
        distinct = text.unique()
        if distinct.str.contains(r"^\d{4}-\d\d-\d\d$").all():
            day = spread(text, distinct, distinct.str.to_date("%Y-%m-%d", strict=False))
            time = self.blank(pl.Datetime)
        else:
            read = dates.moments(distinct, self._order(column, text, distinct))
            day, time = spread(text, distinct, read["day"]), spread(text, distinct, read["time"])
        why = "is not a date, or not in the order of the column's others. Write it like 2024-03-05."
        self.refuse(column, day.is_null() & text.is_not_null(), why)
        return day, time

    def _order(self, column: str, text: pl.Series, distinct: pl.Series) -> str:
        if self.group.options.date_order or not dates.needs_order(distinct):
            return self.group.options.date_order or "dmy"
        if votes := self.group.votes(column, dates.order_votes):
            return votes.most_common(1)[0][0]
        if self.group.layout and self.group.layout.date_order:
            return self.group.layout.date_order
        differs = dates.moments(distinct, "dmy")["day"] != dates.moments(distinct, "mdy")["day"]
        why = f'could be day or month first. Set date_order = "dmy" or "mdy" {_SETTING}'
        why += " Or write dates like 2024-03-05."
        self.refuse(column, text.is_in(distinct.filter(differs).implode()), why)
        return "dmy"
