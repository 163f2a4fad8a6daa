"""A header proposes and the cells decide.

A proposal that the cells contradict is dropped. A column that nothing proposed is read if its cells
say what a default would otherwise say for it, and where that stays open, the user is asked.
"""

import re
from collections.abc import Callable
from dataclasses import replace

import polars as pl

from tcg_indices.domain.errors import InputError
from tcg_indices.ingest.notation.grade_words import IN_A_TITLE, read_grade
from tcg_indices.ingest.plan import CARD_TABLES, COPIES, EACH, FINISH, NAMES, STATUS, TITLE, TRAIT
from tcg_indices.ingest.planning import counts, statuses
from tcg_indices.ingest.planning.columns import (
    Proposal,
    find_given_columns,
    list_missing,
    propose,
    settle,
)
from tcg_indices.ingest.planning.headings import plain, split_as_phrase
from tcg_indices.ingest.planning.more_columns import suggest_pattern
from tcg_indices.ingest.planning.sample import Sample
from tcg_indices.ingest.planning.shapes import FINISHES, Column
from tcg_indices.ingest.planning.synonyms import KINDS
from tcg_indices.ingest.report import Report, quoted, settings_lines

#: Tells whether any of those cells is the id of a known printing.
HasIds = Callable[[pl.Series], bool]

_PRICE_DAYS = (
    "scraped?|scraping|crawl(ed)?|fetch(ed)?|retrieved|pulled|captured?|collected|snapshot|checked|"
    "observed|observation|recorded|prices?|priced|pricing|valuation|valued?|as of|quoted?|report"
)
_OTHER_DAYS = (
    "released?|added|bought|purchased?|acquired|acquisition|entered|birth|born|graded|"
    "published|launch|debut|start|started|listed|listing|shipped|last sold|last sale"
)
#: OP01-120, LOB-EN001, base1-4
_CODE = r"^\w{2,8}-[A-Za-z]{0,3}\d{1,4}\w{0,4}$"
_OWNERS_CODE = r"(?i)^(inv|id|sku|item|card|row|lot|box|no|[a-z])-"


class Evidence(Sample):
    def choose_columns(self, has_ids: HasIds) -> dict[str, int]:
        """Return our columns with their positions, or raise `InputError` with the way out."""
        table, header, options = self.table, self.sheet.header, self.options
        proposal = propose(table, header, options, self._cells_agree)
        if lacking := list_missing(table, header, options, proposal):
            if "sold_on" in lacking:
                proposal |= self._find_day("sold_on", proposal, "")
            # For want of a better column, it is the bad cells that the user should hear of.
            for column, positions in propose(table, header, options).items():
                if column in lacking and not self.at[positions[0]].is_count:
                    proposal.setdefault(column, positions)
        columns = settle(table, self.sheet, options, proposal)
        if table not in (*CARD_TABLES, "collection"):
            return columns
        self._settle_ids(columns, has_ids)
        if "year" in columns and self._is_year_of_the_row(columns):
            del columns["year"]
        if table == "collection":
            columns = counts.add_copies(self, columns)
            columns |= counts.find_playsets(self, columns)
            counts.refuse_unread_sold_copies(self, columns)
        for find in (self._find_statuses, self._find_others):
            columns |= find(columns)
        return columns | counts.find_quantity(self, columns)

    def _cells_agree(self, ours: str, position: int) -> bool:
        """Tell whether the cells at a position could be our column `ours`."""
        is_checked = ours in ("price", "fair_value", "cost", "total_cost", "quantity", "finish")
        if not (is_checked or ours in ("sold_on", "acquired_on", STATUS, "currency")):
            return True
        if self.open.get(position) == plain(ours) and ours not in ("cost", STATUS, "quantity"):
            return True
        column = self.at[position]
        if not column.distinct:
            return ours != "quantity" or not column.says("amount|have|owned")
        if ours == "acquired_on" and column.is_numeric and not column.says("date|on"):
            return replace(column, heading="date").is_date  # `Bought` may be a count or a price
        if ours in ("sold_on", "acquired_on"):
            return column.share(r"\d") > 0 and not column.is_flag
        if ours == STATUS:
            return column.is_flag or not (column.is_numeric or column.is_date)
        if ours == "currency":
            return not column.is_numeric
        if ours == "finish":
            return position not in counts.find_counted_finishes(self)
        if ours == "quantity":
            if column.says("amount"):
                return counts.is_amount_of_copies(self, position)
            return not column.says("owned|have") or column.share(r"^\d+(\.0)?$") > 0.5
        if column.says("amount") and counts.is_amount_of_copies(self, position):
            return False
        if plain(column.heading) == "cost" and column.counts is not None:
            is_about_play = not set(self.open.values()).isdisjoint(KINDS["game_figure"])
            return not (is_about_play and (column.counts <= 16).all())
        is_mana = column.share(r"^\{|^\d*[WUBRGX]+$") > 0.5
        return not is_mana and column.share(r"\d") > 0

    def _settle_ids(self, columns: dict[str, int], has_ids: HasIds) -> None:
        """Keep a column of ids beside names only if it is named as ours or holds known ids."""
        if "printing_id" not in columns or not columns.keys() & NAMES:
            return
        position = columns["printing_id"]
        ids = self.at[position]
        is_ours = plain(ids.heading) == "printingid"
        if (is_ours and self.table != "collection") or has_ids(ids.cells):
            columns.pop(FINISH + plain(ids.heading), None)
        elif ids.share(_CODE) == 1 and not ids.share(_OWNERS_CODE):
            ours = f"{TRAIT}code" if "card_number" in columns else "card_number"
            columns[ours] = columns.pop("printing_id")
        elif not is_ours:
            del columns["printing_id"]

    def _is_year_of_the_row(self, columns: dict[str, int]) -> bool:
        """Tell whether `year` is that of each sale, which analysts add, and not the card's."""
        day = columns.get("sold_on", columns.get("as_of_date"))
        if day is None or len(self.at[columns["year"]].distinct) < 2:
            return False
        written, year = pl.nth(day), pl.nth(columns["year"]).str.strip_suffix(".0")
        is_in_day = written.str.contains(year, literal=True)
        agrees = is_in_day | written.str.ends_with("/" + year.str.slice(2, 2))
        return self.sheet.sample.select(agrees).to_series().all()

    def _find_statuses(self, columns: dict[str, int]) -> dict[str, int]:
        """Find the unread columns that say whether a row counts, such as `Sold?`."""
        if self.options.columns.get(self.table, {}).get(STATUS) == "":
            return {}
        counts_owned = "quantity" in columns and self.at[columns["quantity"]].says("have|owned")
        others = {column: at for column, at in columns.items() if column != "sale_type"}
        return {
            f"{STATUS}:{self.open[at]}": at
            for at, column in self.list_unread(others).items()
            if statuses.is_status(self.table, column) and not (counts_owned and column.is_count)
        }

    def _find_others(self, columns: dict[str, int]) -> dict[str, int]:
        """Find the date, the currency, the condition and the finish, where none is read yet."""
        others: dict[str, int] = {}
        is_dated = any("|" in column for column in columns) or self.table in ("sales", "collection")
        if not is_dated and self.lacks("as_of_date", columns):
            days = self._find_day("as_of_date", columns, _PRICE_DAYS)
            others |= {column: at for column, (at,) in days.items()}
        if self.table == "population":
            return others
        is_spread = any(c.startswith(EACH) or counts.is_of_a_grade(c) for c in columns)
        is_graded = is_spread or not all(self.lacks(c, columns) for c in ("grade", "condition"))
        variants = [at for c, at in columns.items() if c == "variant" or c.startswith(FINISH)]
        may_be_plain = (
            columns.keys() & NAMES
            and self.lacks("variant", {})
            and not any(map(_is_of_one_finish, columns))
            and not any(self.at[at].is_finish for at in variants)
        )
        not_ours = "market|value|current" if self.table == "collection" else "purchase|cost|paid"
        for at, column in self.list_unread(columns | others).items():
            if column.is_currency and not column.says(f"{not_ours}|{counts.FEES}|original|local"):
                if self.lacks("currency", columns | others):
                    others["currency"] = at
            elif not is_graded and "condition" not in others and column.is_condition:
                others["condition"] = at
            elif (
                may_be_plain
                and not column.says("rarity|available")
                and (column.is_finish or (not variants and _is_named_as_finish(column)))
            ):
                others[FINISH + self.open[at]] = at
        return others

    def _find_day(self, ours: str, columns: dict[str, int] | Proposal, words: str) -> Proposal:
        """Propose as `ours` the one unread column of dates whose heading has one of the `words`."""
        others = "released?|start|started|listed|listing" if ours == "sold_on" else _OTHER_DAYS
        days = {
            at: column
            for at, column in self.list_unread(columns).items()
            if not column.says(others) and column.is_date
        }
        said = [at for at, column in days.items() if column.says(words or r"\w+")]
        return {ours: said} if len(said) == 1 else {}

    def refuse_unread_days(self, columns: dict[str, int]) -> None:
        """Refuse to date a sheet by when it was saved while one of its columns may hold the day."""
        for column in (
            self.list_unread(columns).values() if self.lacks("as_of_date", columns) else ()
        ):
            if not column.says(_OTHER_DAYS) and column.is_date:
                raise self.ask(column, "the day of each row", "as_of_date")

    def offer_days(self, columns: dict[str, int], report: Report) -> None:
        """Offer a column of dates, as the way out should rows of one day turn out to conflict."""
        for column in self.list_unread(columns).values():
            if len(column.distinct) > 1 and (column.is_date or column.says("month|week")):
                when = f"If {column.heading} holds the day of each row"
                report.suggest(when, f"source.columns.{self.table}", as_of_date=column.heading)

    def refuse_unread_grades(self, columns: dict[str, int]) -> None:
        """Refuse a sheet whose slabs would pass for ungraded cards."""
        read = {at for column, at in columns.items() if column != TITLE}
        given = find_given_columns(self.table, self.sheet.header, self.options)
        suspects = [*self.open, *(at for (at, *_) in given.values())]
        if "condition" in columns:
            is_clear = (
                self.at[columns["condition"]].share(f"(?i){IN_A_TITLE}") or "grader" in columns
            )
            suspects = [] if is_clear else [at for at in suspects if at not in read]
        for at in sorted(suspects):
            column = self.at[at]
            graded = column.cells.filter(column.cells.str.contains(f"(?i){IN_A_TITLE}"))
            is_named = "grad" in column.heading.lower() or (
                "grader" in columns and column.says("score")
            )
            says_grade = is_named and column.share(r"^(10|\d)(\.\d)?$")
            if not says_grade and len(graded) * 2 <= len(column.cells):
                continue
            if says_grade or graded.str.contains(f"(?i)^{IN_A_TITLE}$").all():
                lines = settings_lines(f"source.columns.{self.table}", {"grade": column.heading})
                way_out = f"To read them, {lines}"
            else:
                row = self.sheet.sample.filter(pl.nth(at).str.contains(f"(?i){IN_A_TITLE}")).row(0)
                pattern = suggest_pattern(
                    row[at], {c: row[p] for c, p in columns.items() if p != at}
                )
                lines = settings_lines("source.patterns", {column.heading: pattern})
                way_out = f"To take that cell apart, {lines}"
            raise InputError(
                f"{self.sheet.label}: no column grade, but {column.heading} holds grades, such as "
                f"{quoted((column.cells if says_grade else graded)[0])}.\n{way_out}"
            )


def _is_of_one_finish(ours: str) -> bool:
    """Tell whether a column of ours holds the price or the copies of a single finish."""
    if ours.startswith(EACH):
        return bool(read_grade(grade=ours.removeprefix(EACH)).finish)
    return ours.startswith(COPIES) and not counts.is_of_a_grade(ours)


def _is_named_as_finish(column: Column) -> bool:
    """Tell whether a column's heading and cells suggest a finish, such as `Foil`."""
    is_named = column.says("variant|variation|finish|foil|foiling|holo|parallel")
    is_words = column.share(r"^[\p{L}1][\p{L}\d _/()-]{0,40}$") > 0.9 and not column.is_numeric
    is_named |= (
        bool(re.fullmatch(f"(is )?{FINISHES}", split_as_phrase(column.heading))) and column.is_flag
    )
    is_named &= not re.fullmatch(
        "(is )?(normal|regular|reg|standard)", split_as_phrase(column.heading)
    )
    is_other = column.says("price|value|id|url|image|has|count|qty|quantity")
    return is_named and not is_other and (is_words or column.is_flag)
