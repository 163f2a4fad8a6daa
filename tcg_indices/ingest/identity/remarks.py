"""What users should hear about their names: those with no printing, and those that nearly match."""

import polars as pl

from tcg_indices.ingest.cells.batches import FILE_NAME, place
from tcg_indices.ingest.identity import likely
from tcg_indices.ingest.identity.aliases import PARTS, SAME_AS
from tcg_indices.ingest.identity.derived import CARD
from tcg_indices.ingest.identity.ids import is_derived
from tcg_indices.ingest.identity.printings import Catalogue, description
from tcg_indices.ingest.readers.sheet import Sheet
from tcg_indices.ingest.report import Report

_UNMATCHED = 100
_PAIRS = 5


def remark(
    names: pl.DataFrame,
    rules: pl.DataFrame,
    catalogue: Catalogue,
    sheets: dict[str, list[Sheet]],
    report: Report,
) -> pl.DataFrame:
    """Gives the rows of an aliases table that would join all that nearly matches."""
    names = names.with_columns(set_name=pl.coalesce("written_set", "set_name"))
    delivered = names.filter(pl.col("rows") > 0)
    unmatched = delivered.filter(pl.col("printing_id").is_null())
    best = likely.likely_printings(unmatched, catalogue.printings, 1)
    unmatched = unmatched.join(best, "entry", "left", maintain_order="left").with_columns(
        pl.col("likely").list.first()
    )
    for (table,), failed in (
        unmatched.group_by("table", maintain_order=True) if catalogue.complete else ()
    ):
        among = delivered.filter(table=table).height
        _list_unmatched(failed, among, catalogue, sheets[table], report)
    _note_file_titles(delivered, report)
    _note_kept_apart(delivered, catalogue, report)
    if "aliases" in sheets:
        idle = rules.with_row_index("alias").join(names, "alias", "anti")
        if idle.height:
            cards = "; ".join(idle.select(description()).head(_PAIRS).to_series())
            report.note(f"Warning: aliases that fit no card's name: {cards}")
    near = _near(names, catalogue.printings)
    if near.height:
        left, right = (
            near.select(**dict(zip(PARTS, c, strict=True))).select(description())
            for c in (PARTS, SAME_AS)
        )
        lines = [
            f"{a} may be {b}" for a, b in zip(left["card"][:_PAIRS], right["card"], strict=False)
        ]
        lines += [f"... and {near.height - _PAIRS:,} more"] * (near.height > _PAIRS)
        report.note(
            "These names nearly match, and count as two. To join them, add an aliases table; "
            "`check --aliases FILE` drafts one.\n  " + "\n  ".join(lines)
        )
    targets = catalogue.printings.select(
        likely="printing_id", other_set="set_id", **dict(zip(SAME_AS, PARTS, strict=True))
    )
    drafted = pl.concat([unmatched.join(targets, "likely").select(near.columns), near])
    is_other_set = (pl.col("set_id") != pl.col("other_set")).fill_null(True)
    return (
        drafted.with_columns(
            pl.col("same_as_variant").replace("", "-"),
            pl.when(is_other_set).then("same_as_set_name"),
        )
        .select(*PARTS, *SAME_AS)
        .unique(maintain_order=True)
    )


def _list_unmatched(
    failed: pl.DataFrame, among: int, catalogue: Catalogue, sheets: list[Sheet], report: Report
) -> None:
    lines, table = [], failed["table"][0]
    for name in failed.head(_UNMATCHED).with_columns(description()).iter_rows(named=True):
        ids, rows = name["candidates"][:5], name["rows"]
        cards = [catalogue.described(printing) for printing in ids]
        if len(ids) > 1:
            found = f"matches printings {' and '.join(map(str, ids))}: {'; '.join(cards)}"
        elif ids:
            found = f"matches no printing of its own: {cards[0]} has another spelling in this table"
        else:
            found = "matches no printing"
            found += f". It may be {catalogue.described(name['likely'])}" if name["likely"] else ""
        more = f" (and {rows - 1:,} more rows)" if rows > 1 else ""
        lines.append(f"{place(sheets, name)}{more}: {name['card']} {found}")
    way_out = (
        "Spell set_name, card_number, card_name and variant as in printings, join the two in an "
        "aliases table, or add the printing."
    )
    if failed["set_id"].has_nulls() and not failed["candidates"].list.len().sum():
        way_out = "Add a column set_name, or a printings table."
        if len(sheets) > 1:
            when, set_name = "If each file or sheet is named after its set", FILE_NAME
        else:
            when, set_name = "If all cards are of one set", "the set's name"
        report.suggest(when, "source.defaults", set_name=set_name)
    if failed.height == among:
        report.problems(f"{table} unmatched", (f"{line}. {way_out}" for line in lines), among)
        return
    lines += [f"... and {failed.height - _UNMATCHED:,} more names"] * (failed.height > _UNMATCHED)
    report.note(
        f"{table}: left out {failed['rows'].sum():,} rows that match no printing, or more "
        f"than one. {way_out}\n  " + "\n  ".join(lines)
    )


def _note_file_titles(names: pl.DataFrame, report: Report) -> None:
    guessed = names.filter(~pl.col("file_title").str.contains("/"))
    for title, set_name, card in (
        guessed.select("file_title", "set_name", "card_name").head(1).rows()
    ):
        report.note(
            f"Sets and cards were taken from the files' names: {title} is {card} in {set_name}. "
            "If that is wrong, set set_name under [source.defaults] in the settings."
        )


def _note_kept_apart(names: pl.DataFrame, catalogue: Catalogue, report: Report) -> None:
    cards = (
        names.drop_nulls("printing_id").group_by(CARD).agg(pl.col("printing_id").unique().sort())
    )
    if (apart := cards.filter(pl.col("printing_id").list.len() > 1).sort(CARD)).height:
        example = " and ".join(map(catalogue.described, apart["printing_id"][0][:2]))
        report.tally(f"cards kept apart by a finish or a mark, such as {example}", apart.height)


def _near(names: pl.DataFrame, printings: pl.DataFrame) -> pl.DataFrame:
    """Pairs among derived printings, of which one has just come. The rarer spelling is first."""
    printings = printings.filter(is_derived()).join(names, "printing_id", "semi")
    delivered = names.filter(pl.col("rows") > 0)
    sets = _near_sets(printings, delivered)
    printings = printings.join(delivered, "set_id", "semi")
    is_counted = pl.col("table") == "population"
    uses = names.group_by("printing_id").agg(
        pl.sum("rows"), counted=is_counted.any(), priced=(~is_counted).any()
    )
    pairs = likely.near_pairs(printings).join(uses, "printing_id")
    pairs = pairs.join(uses, left_on="printing_id_right", right_on="printing_id")
    a, b = pl.col("printing_id"), pl.col("printing_id_right")
    is_rarer = (
        pl.col("rows") + pl.col("counted") * 10**9
        < pl.col("rows_right") + pl.col("counted_right") * 10**9
    )
    # A grader that counts both knows them as two.
    pairs = pairs.filter(pl.col("rows") + pl.col("rows_right") > 0)
    pairs = pairs.filter(~(pl.col("counted") & pl.col("counted_right"))).select(
        printing_id=pl.when(is_rarer).then(a).otherwise(b),
        other=pl.when(is_rarer).then(b).otherwise(a),
    )
    unpriced = printings.join(uses.filter("counted", priced=False), "printing_id", "semi")
    uncounted = names.join(uses.filter(counted=False), "printing_id", "semi").join(
        unpriced, "set_id", "semi"
    )
    missed = likely.likely_printings(uncounted, unpriced, 1).join(uncounted, "entry")
    pairs = pl.concat([pairs, missed.select("printing_id", other=pl.col("likely").list.first())])
    spelled = (
        names.sort("rows", descending=True)
        .unique("printing_id", keep="first")
        .select("printing_id", "set_id", *PARTS)
    )
    others = spelled.select(
        other="printing_id", other_set="set_id", **dict(zip(SAME_AS, PARTS, strict=True))
    )
    cards = (
        pairs.unique("printing_id", keep="first").join(spelled, "printing_id").join(others, "other")
    )
    return pl.concat([sets, cards.sort(PARTS)], how="diagonal").select(
        "set_id", "other_set", *PARTS, *SAME_AS
    )


def _near_sets(printings: pl.DataFrame, delivered: pl.DataFrame) -> pl.DataFrame:
    """A mistyped set has fewer cards, or as many and fewer rows."""
    cards = dict(printings.group_by("set_id").len().iter_rows())
    rows = dict(delivered.group_by("set_id").agg(pl.sum("rows")).iter_rows())
    pairs = [
        [one.name for one in sorted(pair, key=lambda one: (cards[one.id], rows.get(one.id, 0)))]
        for pair in likely.near_sets(printings)
        if any(one.id in rows for one in pair)
    ]
    return pl.DataFrame(pairs, {"set_name": pl.String, "same_as_set_name": pl.String}, orient="row")
