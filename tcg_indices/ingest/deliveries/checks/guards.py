"""Stops a delivery whose rows are valid, and which would still corrupt or lose what is stored."""

from collections.abc import Callable, Iterator

import polars as pl

from tcg_indices.domain import atoms
from tcg_indices.domain.atoms import RAW
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.group_rules import CardRules
from tcg_indices.domain.groups import OF_ONE_SET, TOKENS, IndexGroup, market_key
from tcg_indices.domain.schemas import ATOM, Sales
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.ingest.deliveries.tables.shards import SUPPLIED, list_supplied_sets
from tcg_indices.ingest.source import Source
from tcg_indices.markets.cards import weightings
from tcg_indices.markets.pricing.methods import LONGEST_DROUGHT_DAYS, MIN_SALES
from tcg_indices.storage.files.inputs import Inputs


class Held(InputError):
    """A delivery that drops over half of a table, which only a person may make."""


class Declined(InputError):
    """A delivery that a person was asked about, and did not want."""


def take_currencies(draft: Draft, source: Source, replace: bool) -> None:
    """Record the source's currencies in the draft, or raise if they would mix with stored prices.

    Call it before any row is taken. Prices that name no currency count as the home's.
    """
    manifest = draft.manifest
    for field, tables in (("currency", ["fair_value", "sales"]), ("quote_currency", ["quotes"])):
        stored, delivered = getattr(manifest, field), getattr(source, field)
        if not delivered or delivered == stored:
            continue
        if stored and not all(_replaces_all(draft, source, table, replace) for table in tables):
            files = [file for table in tables for file in source.files.get(table, [])]
            by_setting = f' To have cards converted, set currency = "{stored}" in the settings.'
            raise InputError(
                f"{files[0] if files else 'This delivery'} has prices in {delivered}, and this "
                f"home's are in {stored}. Convert them to {stored}, or keep them in another home. "
                "To change the home's currency, deliver all of its prices with --replace."
                + (by_setting if field == "currency" else "")
            )
        setattr(manifest, field, delivered)


def _replaces_all(draft: Draft, source: Source, table: str, replace: bool) -> bool:
    """Return whether this delivery leaves none of the table's stored rows."""
    delivered = source.tables.get(table)
    if not (draft.has_rows(table) and replace and delivered and delivered.days is None):
        return not draft.has_rows(table)
    if table == "quotes":
        symbols = set(delivered.rows_of(delivered.sets)["symbol"].unique())
        return set(draft.rows(table, columns=["symbol"])["symbol"].unique()) <= symbols
    counted = draft.printings.join(draft.census.filter(pl.col(table) > 0), "printing_id", "semi")
    return set(counted["set_id"].unique()) <= set(delivered.sets)


def refuse_to_splice(draft: Draft, source: Source, replace: bool) -> None:
    """Raise if the source gives a quoted symbol another CoinMarketCap id, unless it replaces."""
    if source.tokens is None:
        return
    stored = draft.tokens.filter("quoted").select("symbol", pinned="cmc_id")
    others = source.tokens.join(stored, "symbol").filter(pl.col("cmc_id") != pl.col("pinned"))
    if others.height and not replace:
        symbol, cmc_id, pinned = others.select("symbol", "cmc_id", "pinned").row(0)
        raise InputError(
            f"{source.files.get('tokens', ['tokens'])[0]}, column cmc_id: {symbol} has the id "
            f"{cmc_id}, and its stored quotes are those of {pinned}. Give another token another "
            "symbol. To correct the id, run with --replace, and deliver or fetch its quotes again."
        )


def refuse_to_unpublish(draft: Draft) -> None:
    """Raise if a set that is priced from sales gets its first supplied fair values, and too few.

    Supplied values replace all those from sales. Too few is under half as many as sales give.
    """
    before = draft.before
    if not (before.has_rows("sales") and draft.counts["fair_value"]["came"]):
        return
    was, now = (
        rows.select("set_id", *SUPPLIED).unpivot(index="set_id").filter("value")
        for rows in (before.markets, list_supplied_sets(draft))
    )
    markets = before.markets.filter(pl.col("key") != TOKENS).select("set_id", "grades")
    begun = now.join(was, was.columns, "anti").join(markets, "set_id").sort("set_id", "variable")
    sold = before.rows("sales", begun["set_id"], columns=["set_id"])
    for set_id, kind, _, grades in begun.join(sold, "set_id", "semi", maintain_order="left").rows():
        is_of_its_kind = (pl.col("grader") == RAW) == (kind == "raw_is_supplied")
        sales, supplied = (
            rows.filter(is_of_its_kind)
            .with_columns(atoms.member(draft.manifest.graders))
            .filter(atoms.has_grade_code(grades))
            for rows in (before.rows("sales", [set_id]), draft.rows("fair_value", [set_id]))
        )
        if 2 * supplied.height < (from_sales := _estimate_fair_values(sales, before)):
            name = draft.printings.filter(set_id=set_id)["set_name"][0]
            raise InputError(
                f'The set "{name}" is priced from its sales, which give about {from_sales:,} fair '
                f"values. A set with any `fair_value` row is priced from those rows alone, so the "
                f"{supplied.height:,} in this delivery would unpublish most of its levels. Leave "
                "them out, and correct a price by its sale; or deliver fair values for the whole "
                "history; or run with --replace to price it from these rows."
            )


def _estimate_fair_values(sales: Sales, inputs: Inputs) -> int:
    """Estimate how many fair values these sales give: one a day from each atom's third."""
    day, horizon = pl.col("sold_on"), pl.lit(inputs.manifest.horizon, pl.Date)
    until = pl.min_horizontal(day.shift(-1).over(ATOM), horizon)
    days = (until - day).dt.total_days().clip(0, LONGEST_DROUGHT_DAYS)
    is_valued = day.cum_count().over(ATOM) >= MIN_SALES
    return int(sales.sort(day).select(days.filter(is_valued).sum()).item())


def refuse_a_mass_drop(draft: Draft) -> None:
    """Raise Held if the draft drops over half of a table's stored rows.

    An upstream table may come back empty by a fault.
    """
    if drop := _describe_mass_drop(draft):
        raise Held(
            f"Held: this delivery would drop {drop}. Check that the source is whole, and that its "
            "reader may see every row. If the rows are meant to go, run `tcg-indices run`."
        )


def confirm_a_mass_drop(draft: Draft, confirm: Callable[[str], bool]) -> None:
    """Ask `confirm` if the draft drops over half of a table's rows, and raise Declined on a no."""
    drop = _describe_mass_drop(draft)
    if drop and not confirm(f"This delivery would drop {drop}. Go on?"):
        raise Declined("Nothing was changed. Without --replace, rows that a source lacks stay.")


def _describe_mass_drop(draft: Draft) -> str:
    """Say how many rows go from each table that loses over half. It is empty if none does."""
    return ", and ".join(
        f"{dropped:,} of the {stored:,} stored rows of `{table}`"
        for table in list(draft.counts)
        if (dropped := draft.tally(table).dropped)
        and 2 * dropped > (stored := _count_stored_rows(draft.before, table))
    )


def _count_stored_rows(inputs: Inputs, table: str) -> int:
    """Count a table's stored rows; of printings, count only those that a source listed."""
    if table == "printings":
        return inputs.printings.filter("listed").height
    if table == "quotes":
        return inputs.rows(table, columns=["symbol"]).height
    return int(inputs.census[table].sum())


def warn_of_thinned_families(draft: Draft) -> Iterator[str]:
    """Yield a warning for each family whose new automatic weighting omits most of its atoms."""
    changed = draft.groups.join(draft.before.groups, ["key", "rules"]).filter(
        pl.col("kind").is_in(OF_ONE_SET),
        pl.col("weighting") != "price",
        pl.col("weighting") != pl.col("weighting_right"),
    )
    if changed.height:
        printings = draft.printings.filter("listed")
        known = weightings.gather_evidence(draft.census, printings)
        groups = map(IndexGroup.of, changed.sort("key").iter_rows(named=True))
        yield from filter(None, (_describe_thinning(group, known) for group in groups))


def _describe_thinning(group: IndexGroup, known: pl.DataFrame) -> str | None:
    """Return a warning if a group's weighting leaves out over half of its valued atoms."""
    assert isinstance(group.rules, CardRules) and group.weighting
    valued = weightings.keep_valued(known.filter(market_key() == group.markets[0]), group.rules)
    counted = valued.filter(weightings.COPIES[group.weighting] > 0).height
    if 2 * counted >= valued.height:
        return None
    what = "a population" if group.weighting == "market_cap" else "a sale"
    return (
        f"Warning: {group.name} is now weighted by `{group.weighting}`, and only {counted:,} of "
        f"its {valued.height:,} atoms have {what}. The others leave its indices for all of their "
        "history. Deliver the rest, set `weighting`, or run `tcg-indices undo`."
    )
