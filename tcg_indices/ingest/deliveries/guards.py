"""Stops a delivery whose rows are valid, and which would still corrupt or lose what is stored."""

from collections.abc import Iterator

import polars as pl

from tcg_indices.domain.atoms import RAW
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.groups import TOKENS, IndexGroup, Kind, market_of, set_of
from tcg_indices.domain.rules import CardRules
from tcg_indices.domain.schemas import ATOM, Sales
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.ingest.source import Source
from tcg_indices.markets.cards import weights
from tcg_indices.markets.pricing.methods import LONGEST_DROUGHT_DAYS, MIN_SALES
from tcg_indices.storage.files.inputs import ALL, Inputs, supplied_kinds


class Held(InputError):
    """A delivery that only a person may make."""


def take_currencies(draft: Draft, source: Source, replace: bool) -> None:
    """Before any row is taken. Prices that name no currency are taken to be in the home's."""
    manifest = draft.manifest
    for field, tables in (("currency", ["fair_value", "sales"]), ("quote_currency", ["quotes"])):
        stored, delivered = getattr(manifest, field), getattr(source, field)
        if not delivered or delivered == stored:
            continue
        if stored and not all(_goes_whole(draft, source, table, replace) for table in tables):
            files = [file for table in tables for file in source.files.get(table, [])]
            raise InputError(
                f"{files[0] if files else 'This delivery'} has prices in {delivered}, and this "
                f"home's are in {stored}. Convert them to {stored}, or keep them in another home. "
                "To change the home's currency, deliver all of its prices with --replace."
            )
        setattr(manifest, field, delivered)


def _goes_whole(draft: Draft, source: Source, table: str, replace: bool) -> bool:
    """Whether none of the table's stored rows will be left."""
    stored = {
        market for market in draft.manifest.inputs.get(table, {}) if draft.parts(table, market)
    }
    delivered = source.tables.get(table)
    if not (stored and replace and delivered and delivered.days is None):
        return not stored
    if table == "quotes":
        symbols = {symbol for _, rows in delivered.pieces() for symbol in rows["symbol"].unique()}
        return set(draft.whole(table, TOKENS)["symbol"].unique()) <= symbols
    return stored <= {market_of(set_id) for set_id, _ in delivered.pieces()}


def refuse_to_splice(draft: Draft, source: Source, replace: bool) -> None:
    """Before any row is taken. A symbol's stored quotes are those of the id that it has."""
    if source.tokens is None:
        return
    stored = draft.part("tokens", ALL).filter("quoted").select("symbol", pinned="cmc_id")
    others = source.tokens.join(stored, "symbol").filter(pl.col("cmc_id") != pl.col("pinned"))
    if others.height and not replace:
        symbol, cmc_id, pinned = others.select("symbol", "cmc_id", "pinned").row(0)
        raise InputError(
            f"{source.files.get('tokens', ['tokens'])[0]}, column cmc_id: {symbol} has the id "
            f"{cmc_id}, and its stored quotes are those of {pinned}. Give another token another "
            "symbol. To correct the id, run with --replace, and deliver or fetch its quotes again."
        )


def refuse_to_unpublish(draft: Draft) -> None:
    """A set's first supplied fair value ends all those from its sales."""
    before, printings = draft.before, draft.part("printings", ALL)
    for set_id, is_raw in sorted(supplied_kinds(draft.census, printings) - before.supplied):
        market, of_its_kind = market_of(set_id), (pl.col("grader") == RAW) == is_raw
        rules = [group.rules for group in before.manifest.groups_reading(market)]
        graded = {pair for r in rules if isinstance(r, CardRules) for pair in r.graded}
        covered = pl.DataFrame(
            list(graded), {"grader": pl.String, "grade": pl.Float64}, orient="row"
        )
        sales, supplied = (
            rows.filter(of_its_kind).join(covered, covered.columns, "semi")
            for rows in (before.part("sales", market), draft.whole("fair_value", market))
        )
        if 2 * supplied.height < (from_sales := _fair_values_from(sales, before)):
            name = printings.filter(set_id=set_id)["set_name"][0]
            raise InputError(
                f'The set "{name}" is priced from its sales, which give about {from_sales:,} fair '
                f"values. A set with any `fair_value` row is priced from those rows alone, so the "
                f"{supplied.height:,} in this delivery would unpublish most of its levels. Leave "
                "them out, and correct a price by its sale; or deliver fair values for the whole "
                "history; or run with --replace to price it from these rows."
            )


def _fair_values_from(sales: Sales, inputs: Inputs) -> int:
    """Roughly: an atom has one a day from its third sale, until the horizon or a long drought."""
    day, horizon = pl.col("sold_on"), pl.lit(inputs.manifest.horizon, pl.Date)
    until = pl.min_horizontal(day.shift(-1).over(ATOM), horizon)
    days = (until - day).dt.total_days().clip(0, LONGEST_DROUGHT_DAYS)
    is_valued = day.cum_count().over(ATOM) >= MIN_SALES
    return int(sales.sort(day).select(days.filter(is_valued).sum()).item())


def hold_a_mass_drop(draft: Draft) -> None:
    """An upstream table that comes back empty looks just like one that was emptied."""
    for table in list(draft.counts):
        dropped = draft.rows(table).dropped
        if dropped and 2 * dropped > (stored := _stored_rows(draft.before, table)):
            raise Held(
                f"Held: this delivery would drop {dropped:,} of the {stored:,} stored rows of "
                f"`{table}`. Check that the source is whole, and that its reader may see every "
                "row. If the rows are meant to go, run `tcg-indices run`."
            )


def _stored_rows(inputs: Inputs, table: str) -> int:
    if table == "printings":
        return inputs.printings.filter("listed").height
    if table == "quotes":
        return inputs.whole(table, TOKENS).height
    return int(inputs.census[table].sum())


def thinned_by_weighting(draft: Draft) -> Iterator[str]:
    """A set's first population row or sale changes what `auto` chooses, for all of its atoms."""
    before = draft.before.manifest.groups
    changed = [
        group
        for key, group in draft.manifest.groups.items()
        if group.kind in (Kind.FAMILY, Kind.RAW_FAMILY) and group.weighting != "price"
        if key in before and before[key].weighting != group.weighting
        if before[key].rules == group.rules
    ]
    if changed:
        printings = draft.part("printings", ALL).filter("listed")
        known = weights.evidence(draft.census, printings, draft.manifest.settings.half_grades)
        yield from filter(None, (_thinned(group, known) for group in changed))


def _thinned(group: IndexGroup, known: pl.DataFrame) -> str | None:
    assert isinstance(group.rules, CardRules) and group.weighting
    valued = weights.valued(known.filter(set_id=set_of(group.markets[0])), group.rules)
    counted = valued.filter(weights.COPIES[group.weighting] > 0).height
    if 2 * counted >= valued.height:
        return None
    what = "a population" if group.weighting == "market_cap" else "a sale"
    return (
        f"Warning: {group.name} is now weighted by `{group.weighting}`, and only {counted:,} of "
        f"its {valued.height:,} atoms have {what}. The others leave its indices for all of their "
        "history. Deliver the rest, set `weighting`, or run `tcg-indices undo`."
    )
