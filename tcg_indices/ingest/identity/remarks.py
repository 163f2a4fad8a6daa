"""What users should hear about their names: those with no printing, and those that nearly match."""

import polars as pl

from tcg_indices.domain.schemas import CardNames, Printings
from tcg_indices.ingest.identity import likely, name_keys
from tcg_indices.ingest.identity.aliases import SAME_AS
from tcg_indices.ingest.identity.catalogue import Catalogue, description
from tcg_indices.ingest.identity.ids import is_derived
from tcg_indices.ingest.identity.name_keys import PARTS
from tcg_indices.ingest.identity.same_card import CARD
from tcg_indices.ingest.report import Report

_UNMATCHED = 100
_PAIRS = 5


def report_on_names(
    names: pl.DataFrame,
    rules: CardNames,
    catalogue: Catalogue,
    report: Report,
    *,
    has_aliases: bool,
) -> pl.DataFrame:
    """Report a source's card names that have no printing, share one, or nearly match another.

    Returns the rows of an aliases table that would join the near matches. A table in which no name
    has a printing is reported as an error.
    """
    names = names.with_columns(set_name=pl.coalesce("written_set", "set_name"))
    delivered = names.filter(pl.col("rows") > 0)
    unmatched = delivered.filter(pl.col("printing_id").is_null())
    best = likely.guess_printings(unmatched, catalogue.printings, 1)
    unmatched = unmatched.join(best, "entry", "left", maintain_order="left").with_columns(
        pl.col("likely").list.first()
    )
    if catalogue.complete:
        for (table,), failed in unmatched.group_by("table", maintain_order=True):
            _list_unmatched(failed, delivered.filter(table=table), catalogue, report)
    _note_file_titles(delivered, report)
    _note_kept_apart(delivered, catalogue, report)
    _warn_of_rivals(delivered, catalogue, report)
    warn_of_rarities(delivered, catalogue.printings, report)
    if has_aliases and (idle := rules.with_row_index("alias").join(names, "alias", "anti")).height:
        cards = "; ".join(idle.select(description()).head(_PAIRS).to_series())
        report.note(f"Warning: aliases that fit no card's name: {cards}")
    near = _pair_near_names(names, catalogue.printings)
    other = near.select(**dict(zip(PARTS, SAME_AS, strict=True))).select(description())
    _note_lines(
        "These names nearly match, and count as two. To join them, add an aliases table; "
        "`check --aliases FILE` drafts one.",
        near.select(description() + " may be " + other["card"]),
        report,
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


def _note_lines(heading: str, lines: pl.DataFrame, report: Report) -> None:
    """Add a note with the heading and the first few lines, unless there are no lines."""
    if lines.height:
        more = [f"... and {lines.height - _PAIRS:,} more"] * (lines.height > _PAIRS)
        report.note("\n  ".join([heading, *lines.to_series().head(_PAIRS), *more]))


def warn_of_rarities(matches: pl.DataFrame, printings: Printings, report: Report) -> None:
    """Add a warning to the report if any names were matched to a printing of another rarity."""
    known = printings.select("printing_id", known_rarity="rarity").drop_nulls()
    rarities = [name_keys.usual_rarity(pl.col(column)) for column in ("rarity", "known_rarity")]
    differing = matches.join(known, "printing_id", maintain_order="left").filter(
        rarities[0] != rarities[1]
    )
    _note_lines(
        "Warning: these cards were matched by number and name, but their rarity differs.",
        differing.select(pl.format("{} is {}, not {}", description(), "known_rarity", "rarity")),
        report,
    )


def _warn_of_rivals(names: pl.DataFrame, catalogue: Catalogue, report: Report) -> None:
    """Add a warning to the report if two different names of one table matched one printing."""
    known = catalogue.printings.join(names.filter("is_rival"), "printing_id", "semi")
    rivals = names.filter("is_rival").join(
        known.select("printing_id", description()), "printing_id", maintain_order="left"
    )
    rivals = rivals.with_columns(variant="own_variant")
    _note_lines(
        "Warning: each of these names shares its printing with another name of its table. If "
        "they are two cards, add the printing.",
        rivals.select(pl.format("{}: {} is read as {}", "place", description(), "card")),
        report,
    )


def lacks_sets(unmatched: pl.DataFrame) -> bool:
    """Tell whether none of these unmatched names has a candidate, while some give no set."""
    return unmatched["sets"].has_nulls() and not unmatched["candidates"].list.len().sum()


def _list_unmatched(
    failed: pl.DataFrame, among: pl.DataFrame, catalogue: Catalogue, report: Report
) -> None:
    """Report a table's names that have no printing: in a note, or as errors if none has one."""
    lines, table = [], failed["table"][0]
    examples = (
        failed.head(_UNMATCHED).with_columns(variant="own_variant").with_columns(description())
    )
    for name in examples.iter_rows(named=True):
        if ids := name["candidates"][:5]:
            cards = "; ".join(map(catalogue.describe, ids))
            outcome = f"matches printings {' and '.join(map(str, ids))}: {cards}"
        elif name["likely"]:
            outcome = f"matches no printing. It may be {catalogue.describe(name['likely'])}"
        else:
            outcome = "matches no printing"
        more = f" (and {name['rows'] - 1:,} more rows)" if name["rows"] > 1 else ""
        lines.append(f"{name['place']}{more}: {name['card']} {outcome}")
    way_out = (
        "Spell set_name, card_number, card_name and variant as in printings, join the two in an "
        "aliases table, or add the printing."
    )
    if failed.select((name_keys.usual_language(pl.col("language")) != "English").any()).item():
        way_out += " A printing that is not English needs its language in printings."
    if lacks_sets(failed):
        way_out = "Add a column set_name, or a printings table."
    if failed.height == among.height:
        problems = (f"{line}. {way_out}" for line in lines)
        report.problems(f"{table} unmatched", problems, failed.height)
        return
    lines += [f"... and {failed.height - _UNMATCHED:,} more names"] * (failed.height > _UNMATCHED)
    report.note(
        f"{table}: left out {failed['rows'].sum():,} rows that match no printing, or more "
        f"than one. {way_out}\n  " + "\n  ".join(lines)
    )


def _note_file_titles(names: pl.DataFrame, report: Report) -> None:
    """Add a note, with one example, if sets and cards were guessed from file names."""
    guessed = names.filter(~pl.col("file_title").str.contains("/"))
    for title, set_name, card in (
        guessed.select("file_title", "set_name", "card_name").head(1).rows()
    ):
        report.note(
            f"Sets and cards were taken from the files' names: {title} is {card} in {set_name}. "
            "If that is wrong, set set_name under [source.defaults] in the settings."
        )


def _note_kept_apart(names: pl.DataFrame, catalogue: Catalogue, report: Report) -> None:
    """Count in the report the cards that a finish or a symbol splits into several printings."""
    cards = (
        names.drop_nulls("printing_id").group_by(CARD).agg(pl.col("printing_id").unique().sort())
    )
    if (apart := cards.filter(pl.col("printing_id").list.len() > 1).sort(CARD)).height:
        example = " and ".join(map(catalogue.describe, apart["printing_id"][0][:2]))
        report.tally(f"cards kept apart by a finish or a mark, such as {example}", apart.height)


def _pair_near_names(names: pl.DataFrame, printings: pl.DataFrame) -> pl.DataFrame:
    """Return pairs of card or set names that may be one, as rows of an aliases table.

    Only printings made from names count, and only if the source has rows for either. The rarer
    spelling comes first, and the other is in the `same_as_` columns.
    """
    printings = printings.filter(is_derived()).join(names, "printing_id", "semi")
    delivered = names.filter(pl.col("rows") > 0)
    sets = _pair_near_sets(printings, delivered)
    printings = printings.join(delivered, "set_id", "semi")
    is_counted = pl.col("table") == "population"
    uses = names.group_by("printing_id").agg(
        pl.sum("rows"), counted=is_counted.any(), priced=(~is_counted).any()
    )
    pairs = likely.pair_printings(printings).join(uses, "printing_id")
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
    missed = likely.guess_printings(uncounted, unpriced, 1).join(uncounted, "entry")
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


def _pair_near_sets(printings: pl.DataFrame, delivered: pl.DataFrame) -> pl.DataFrame:
    """Pair set names that differ as by a typo, where the source has rows for either.

    `set_name` is the one with fewer cards, or else fewer rows, and `same_as_set_name` the other.
    """
    cards = dict(printings.group_by("set_id").len().iter_rows())
    rows = dict(delivered.group_by("set_id").agg(pl.sum("rows")).iter_rows())
    pairs = [
        [one.name for one in sorted(pair, key=lambda one: (cards[one.id], rows.get(one.id, 0)))]
        for pair in likely.pair_sets(printings)
        if any(one.id in rows for one in pair)
    ]
    return pl.DataFrame(pairs, {"set_name": pl.String, "same_as_set_name": pl.String}, orient="row")
