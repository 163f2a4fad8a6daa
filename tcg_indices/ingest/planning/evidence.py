"""Checks the columns that a header suggests against the cells, and finds further ones by cells.

A suggestion that the cells contradict is dropped. An unmatched column is read if its cells give
what would otherwise be a default. Where that is unclear, an error asks the user.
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
    confirm_columns,
    find_given_columns,
    list_missing,
    propose_columns,
)
from tcg_indices.ingest.planning.headings import simplify, split_as_phrase
from tcg_indices.ingest.planning.more_columns import suggest_pattern
from tcg_indices.ingest.planning.sample import Sample
from tcg_indices.ingest.planning.shapes import FINISHES, Column
from tcg_indices.ingest.planning.synonyms import KINDS
from tcg_indices.ingest.report import Report, quote, suggest_settings

#: Returns whether any of those cells is the id of a known printing.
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
    """A sheet's first rows, with the rules that choose its columns by their cells."""

    def choose_columns(self, has_ids: HasIds) -> dict[str, int]:
        """Return the header position of each of our columns, judged by headings and by cells.

        Raise `InputError` with advice if a needed column is missing or one is ambiguous.
        """
        table, header, options = self.table, self.sheet.header, self.options
        proposal = propose_columns(table, header, options, self._cells_agree)
        if lacking := list_missing(table, header, options, proposal):
            if "sold_on" in lacking:
                proposal |= self._find_day("sold_on", proposal, "")
            # For want of a better column, it is the bad cells that the user should hear of.
            for column, positions in propose_columns(table, header, options).items():
                if column in lacking and not self.at[positions[0]].is_count:
                    proposal.setdefault(column, positions)
        columns = confirm_columns(table, self.sheet, options, proposal)
        if table not in (*CARD_TABLES, "collection"):
            return columns
        self._resolve_id_column(columns, has_ids)
        if "year" in columns and self._is_year_of_the_row(columns):
            del columns["year"]
        if table == "collection":
            columns = counts.add_copies(self, columns)
            columns |= counts.find_playsets(self, columns)
            counts.refuse_unread_sold_copies(self, columns)
        for find in (self._find_statuses, self._find_by_cells):
            columns |= find(columns)
        return columns | counts.find_quantity(self, columns)

    def _cells_agree(self, ours: str, position: int) -> bool:
        """Return whether the cells at a position could be our column `ours`."""
        is_checked = ours in ("price", "fair_value", "cost", "total_cost", "quantity", "finish")
        if not (is_checked or ours in ("sold_on", "acquired_on", STATUS, "currency")):
            return True
        if self.unmapped.get(position) == simplify(ours) and ours not in (
            "cost",
            STATUS,
            "quantity",
        ):
            return True
        column = self.at[position]
        if not column.distinct:
            return ours != "quantity" or not column.heading_has("amount|have|owned")
        if ours == "acquired_on" and column.is_numeric and not column.heading_has("date|on"):
            return replace(column, heading="date").is_date  # `Bought` may be a count or a price
        if ours in ("sold_on", "acquired_on"):
            return column.match_rate(r"\d") > 0 and not column.is_flag
        if ours == STATUS:
            return column.is_flag or not (column.is_numeric or column.is_date)
        if ours == "currency":
            return not column.is_numeric
        if ours == "finish":
            return position not in counts.find_counted_finishes(self)
        if ours == "quantity":
            if column.heading_has("amount"):
                return counts.is_amount_of_copies(self, position)
            return not column.heading_has("owned|have") or column.match_rate(r"^\d+(\.0)?$") > 0.5
        if column.heading_has("amount") and counts.is_amount_of_copies(self, position):
            return False
        if simplify(column.heading) == "cost" and column.counts is not None:
            is_about_play = not set(self.unmapped.values()).isdisjoint(KINDS["game_figure"])
            return not (is_about_play and (column.counts <= 16).all())
        is_mana = column.match_rate(r"^\{|^\d*[WUBRGX]+$") > 0.5
        return not is_mana and column.match_rate(r"\d") > 0

    def _resolve_id_column(self, columns: dict[str, int], has_ids: HasIds) -> None:
        """Change `columns` in place where a sheet has both a column of ids and card names.

        Unless headed `printing_id` or holding known ids, it is dropped, or read as card codes.
        """
        if "printing_id" not in columns or not columns.keys() & NAMES:
            return
        position = columns["printing_id"]
        ids = self.at[position]
        is_ours = simplify(ids.heading) == "printingid"
        if (is_ours and self.table != "collection") or has_ids(ids.cells):
            columns.pop(FINISH + simplify(ids.heading), None)
        elif ids.match_rate(_CODE) == 1 and not ids.match_rate(_OWNERS_CODE):
            ours = f"{TRAIT}code" if "card_number" in columns else "card_number"
            columns[ours] = columns.pop("printing_id")
        elif not is_ours:
            del columns["printing_id"]

    def _is_year_of_the_row(self, columns: dict[str, int]) -> bool:
        """Return whether `year` varies and repeats each row's date, and so is not the card's."""
        day = columns.get("sold_on", columns.get("as_of_date"))
        if day is None or len(self.at[columns["year"]].distinct) < 2:
            return False
        written, year = pl.nth(day), pl.nth(columns["year"]).str.strip_suffix(".0")
        is_in_day = written.str.contains(year, literal=True)
        agrees = is_in_day | written.str.ends_with("/" + year.str.slice(2, 2))
        return self.sheet.sample.select(agrees).to_series().all()

    def _find_statuses(self, columns: dict[str, int]) -> dict[str, int]:
        """Return the unread columns, such as `Sold?`, that mark rows as unsold or not owned."""
        if self.options.columns.get(self.table, {}).get(STATUS) == "":
            return {}
        counts_owned = "quantity" in columns and self.at[columns["quantity"]].heading_has(
            "have|owned"
        )
        others = {column: at for column, at in columns.items() if column != "sale_type"}
        return {
            f"{STATUS}:{self.unmapped[at]}": at
            for at, column in self.list_unread(others).items()
            if statuses.is_status(self.table, column) and not (counts_owned and column.is_count)
        }

    def _find_by_cells(self, columns: dict[str, int]) -> dict[str, int]:
        """Return the unread columns that hold a date, currency, condition or finish, by cells.

        Each is looked for only if neither `columns` nor the settings give it.
        """
        others: dict[str, int] = {}
        is_dated = any("|" in column for column in columns) or self.table in ("sales", "collection")
        if not is_dated and self.lacks("as_of_date", columns):
            days = self._find_day("as_of_date", columns, _PRICE_DAYS)
            others |= {column: at for column, (at,) in days.items()}
        if self.table == "population":
            return others
        is_wide = any(c.startswith(EACH) or counts.is_of_a_grade(c) for c in columns)
        is_graded = is_wide or not all(self.lacks(c, columns) for c in ("grade", "condition"))
        variants = [at for c, at in columns.items() if c == "variant" or c.startswith(FINISH)]
        may_be_plain = (
            columns.keys() & NAMES
            and self.lacks("variant", {})
            and not any(map(_is_of_one_finish, columns))
            and not any(self.at[at].is_finish for at in variants)
        )
        not_ours = "market|value|current" if self.table == "collection" else "purchase|cost|paid"
        for at, column in self.list_unread(columns | others).items():
            if column.is_currency and not column.heading_has(
                f"{not_ours}|{counts.FEES}|original|local"
            ):
                if self.lacks("currency", columns | others):
                    others["currency"] = at
            elif not is_graded and "condition" not in others and column.is_condition:
                others["condition"] = at
            elif (
                may_be_plain
                and not column.heading_has("rarity|available")
                and (column.is_finish or (not variants and _is_named_as_finish(column)))
            ):
                others[FINISH + self.unmapped[at]] = at
        return others

    def _find_day(self, ours: str, columns: dict[str, int] | Proposal, words: str) -> Proposal:
        """Propose as `ours` the one unread column of dates whose heading has one of the `words`.

        With no `words`, any heading will do. Propose nothing if several columns or none fit.
        """
        others = "released?|start|started|listed|listing" if ours == "sold_on" else _OTHER_DAYS
        days = {
            at: column
            for at, column in self.list_unread(columns).items()
            if not column.heading_has(others) and column.is_date
        }
        headed = [at for at, column in days.items() if column.heading_has(words or r"\w+")]
        return {ours: headed} if len(headed) == 1 else {}

    def refuse_unread_days(self, columns: dict[str, int]) -> None:
        """Raise `InputError` if no date column is read, but an unread one may date the rows."""
        for column in (
            self.list_unread(columns).values() if self.lacks("as_of_date", columns) else ()
        ):
            if not column.heading_has(_OTHER_DAYS) and column.is_date:
                raise self.make_question(column, "the day of each row", "as_of_date")

    def suggest_date_columns(self, columns: dict[str, int], report: Report) -> None:
        """Add advice to the report to read an unread column of varying dates as `as_of_date`.

        The user sees it only if the source has problems, such as two prices for one day.
        """
        for column in self.list_unread(columns).values():
            if len(column.distinct) > 1 and (column.is_date or column.heading_has("month|week")):
                when = f"If {column.heading} holds the day of each row"
                report.suggest(when, f"source.columns.{self.table}", as_of_date=column.heading)

    def refuse_unread_grades(self, columns: dict[str, int]) -> None:
        """Raise `InputError` if a column that is not read as the grade holds grades like PSA 9.

        Without it, graded cards would count as ungraded ones.
        """
        read_positions = {at for column, at in columns.items() if column != TITLE}
        given = find_given_columns(self.table, self.sheet.header, self.options)
        suspects = [*self.unmapped, *(at for (at, *_) in given.values())]
        if "condition" in columns:
            is_clear = (
                self.at[columns["condition"]].match_rate(f"(?i){IN_A_TITLE}") or "grader" in columns
            )
            suspects = [] if is_clear else [at for at in suspects if at not in read_positions]
        for at in sorted(suspects):
            column = self.at[at]
            graded = column.cells.filter(column.cells.str.contains(f"(?i){IN_A_TITLE}"))
            is_named = "grad" in column.heading.lower() or (
                "grader" in columns and column.heading_has("score")
            )
            has_bare_grades = is_named and column.match_rate(r"^(10|\d)(\.\d)?$")
            if not has_bare_grades and len(graded) * 2 <= len(column.cells):
                continue
            if has_bare_grades or graded.str.contains(f"(?i)^{IN_A_TITLE}$").all():
                lines = suggest_settings(f"source.columns.{self.table}", {"grade": column.heading})
                way_out = f"To read them, {lines}"
            else:
                row = self.sheet.sample.filter(pl.nth(at).str.contains(f"(?i){IN_A_TITLE}")).row(0)
                pattern = suggest_pattern(
                    row[at], {c: row[p] for c, p in columns.items() if p != at}
                )
                lines = suggest_settings("source.patterns", {column.heading: pattern})
                way_out = f"To take that cell apart, {lines}"
            raise InputError(
                f"{self.sheet.label}: no column grade, but {column.heading} holds grades, such as "
                f"{quote((column.cells if has_bare_grades else graded)[0])}.\n{way_out}"
            )


def _is_of_one_finish(ours: str) -> bool:
    """Return whether one of our column names holds a single finish's price or copies."""
    if ours.startswith(EACH):
        return bool(read_grade(grade=ours.removeprefix(EACH)).finish)
    return ours.startswith(COPIES) and not counts.is_of_a_grade(ours)


def _is_named_as_finish(column: Column) -> bool:
    """Return whether a column's heading and cells suggest a finish, such as `Foil`."""
    is_named = column.heading_has("variant|variation|finish|foil|foiling|holo|parallel")
    is_words = column.match_rate(r"^[\p{L}1][\p{L}\d _/()-]{0,40}$") > 0.9 and not column.is_numeric
    is_named |= (
        bool(re.fullmatch(f"(is )?{FINISHES}", split_as_phrase(column.heading))) and column.is_flag
    )
    is_named &= not re.fullmatch(
        "(is )?(normal|regular|reg|standard)", split_as_phrase(column.heading)
    )
    is_other = column.heading_has("price|value|id|url|image|has|count|qty|quantity")
    return is_named and not is_other and (is_words or column.is_flag)
