"""The engine's frames in the columns, rounding and order of the exports."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import polars as pl

from tcg_indices.domain import atoms
from tcg_indices.engine.membership import Membership
from tcg_indices.storage import frames, members, tables

_TEXT, _DAY, _WHOLE, _REAL = pl.String(), pl.Date(), pl.Int64(), pl.Float64()
_ATOM = {"printing_id": _WHOLE, "grader": _TEXT, "grade": _REAL}
_DATED = {"slug": _TEXT, "as_of_date": _DAY}
COLUMNS: dict[str, dict[str, pl.DataType]] = {
    "indices": {
        **dict.fromkeys(["slug", "name", "scope_type", "grade_filter"], _TEXT),
        **{"inception_date": _DAY, "current_value": _REAL, "current_divisor": _REAL},
        **{"constituent_count": _WHOLE, "last_rebalanced_at": _DAY, "last_published_on": _DAY},
        **{"previous_value": _REAL, "set_id": _WHOLE, "scope_id": _WHOLE, "parent": _TEXT},
    },
    "values": {
        **_DATED,
        **dict.fromkeys(["value", "divisor", "aggregate_effective_market_cap"], _REAL),
        **{"constituent_count": _WHOLE, "divisor_adjusted_today": pl.Boolean()},
        "linked_weight": _REAL,
    },
    "constituents": {
        **{"slug": _TEXT, **_ATOM, "effective_since": _DAY, "ineligible_since": _DAY},
        **{"last_weight": _REAL, "symbol": _TEXT, "shares": _REAL},
    },
    "rebalances": {
        **_DATED,
        **dict.fromkeys(["divisor_before", "divisor_after"], _REAL),
        **dict.fromkeys(["aggregate_market_cap_before", "aggregate_market_cap_after"], _REAL),
        **{"constituents_added": _TEXT, "constituents_removed": _TEXT, "market_day": _DAY},
    },
    "contributions": {
        **{**_DATED, **_ATOM, "fair_value": _REAL, "population": _WHOLE},
        **dict.fromkeys(["confidence_score", "effective_market_cap", "weight"], _REAL),
        **{"symbol": _TEXT, "shares": _REAL},
    },
}
_ORDER = pl.selectors.by_name("slug", "as_of_date", *_ATOM, "symbol", require_all=False)


def standing(marks: pl.DataFrame, values: pl.DataFrame) -> pl.DataFrame:
    """One index's current figures: after any rebalance that used its last level."""
    closing = (
        marks.sort("since")
        .unique("used", keep="last")
        .select("aggregate", "constituent_count", day="used")
    )
    return (
        values.tail(1)
        .update(closing, "day")
        .select(
            "index_id",
            "constituent_count",
            current_divisor=pl.col("aggregate") / pl.col("level"),
            last_rebalanced_at=pl.lit(marks.filter("rebalanced")["as_of"].max(), pl.Date),
        )
    )


@dataclass(frozen=True)
class Shapes:
    indices: pl.DataFrame
    #: In the order of their ids.
    graders: Sequence[str]
    tokens: pl.DataFrame

    def values(self, levels: pl.DataFrame) -> pl.DataFrame:
        names = {"level": "value", "aggregate": "aggregate_effective_market_cap"}
        rows = levels.rename({"day": "as_of_date", **names})
        return self._as("values", frames.rounded(rows, tables.index_values))

    def benchmark_values(self, quotes: pl.DataFrame, last: date) -> pl.DataFrame:
        benchmarks = self.indices.filter(scope_type="benchmark").select("index_id", symbol="name")
        rows = quotes.filter(pl.col("as_of_date") <= last).join(benchmarks, "symbol")
        rows = rows.with_columns(value="price", constituent_count=1, divisor_adjusted_today=False)
        return self._as("values", frames.rounded(rows, tables.index_values))

    def constituents(self, now: Membership, of_tokens: bool) -> pl.DataFrame:
        own = (members.TOKENS if of_tokens else members.CARDS).constituent_columns
        rows = now.holdings.filter("held").with_columns(last_weight="weight", **own)
        return self._as("constituents", self._named(rows, of_tokens))

    def contributions(self, rows: pl.DataFrame, of_tokens: bool) -> pl.DataFrame:
        own = (members.TOKENS if of_tokens else members.CARDS).contribution_columns
        rows = rows.with_columns(as_of_date="day", **own).with_columns(fair_value="price")
        return self._as("contributions", self._named(rows, of_tokens))

    def rebalances(self, events: pl.DataFrame, of_tokens: bool) -> pl.DataFrame:
        grade = atoms.grade_label(pl.col("grade"))
        label = (
            pl.col("symbol") if of_tokens else pl.format("{}:{}:{}", "printing_id", "grader", grade)
        )
        for column in ("added", "removed"):
            listed = events.select("as_of", member=column).explode("member").drop_nulls()
            texts = self._named(listed, of_tokens).sort(_ORDER).group_by("as_of")
            joined = texts.agg(label.str.join(" ").alias(f"constituents_{column}"))
            events = events.join(joined, "as_of", "left")
        rows = events.with_columns(
            as_of_date="as_of",
            market_day="used",
            aggregate_market_cap_before="aggregate_before",
            aggregate_market_cap_after="aggregate_after",
        )
        return self._as("rebalances", frames.rounded(rows, tables.index_rebalance_events))

    def tables(
        self, found: Mapping[str, list[pl.DataFrame]], contributions: bool
    ) -> dict[str, pl.DataFrame]:
        whole = {
            name: pl.concat([pl.DataFrame(schema=columns), *found.get(name, [])]).sort(_ORDER)
            for name, columns in COLUMNS.items()
            if contributions or name != "contributions"
        }
        day, value = pl.col("as_of_date"), pl.col("value")
        rows = self.indices.join(
            whole["values"]
            .group_by("slug")
            .agg(
                pl.col("constituent_count").last(),
                inception_date=day.first(),
                last_published_on=day.last(),
                current_value=value.last(),
                previous_value=value.shift().last(),
            ),
            "slug",
            "left",
        )
        if "standing" in found:
            closes = frames.rounded(pl.concat(found["standing"]), tables.indices)
            rows = rows.join(closes, "index_id", "left", suffix="_closing").with_columns(
                constituent_count=pl.coalesce("constituent_count_closing", "constituent_count")
            )
        return whole | {"indices": self._as("indices", rows.drop("slug")).sort("slug")}

    def _as(self, table: str, rows: pl.DataFrame) -> pl.DataFrame:
        rows = rows.join(self.indices.select("index_id", "slug"), "index_id")
        return rows.select(
            (pl.col(name) if name in rows else pl.lit(None)).cast(kind).alias(name)
            for name, kind in COLUMNS[table].items()
        )

    def _named(self, rows: pl.DataFrame, of_tokens: bool) -> pl.DataFrame:
        if of_tokens:
            symbols = self.tokens.select("symbol", member="token_id")
            return rows.drop("symbol", strict=False).join(symbols, "member")
        return rows.with_columns(atoms.ids(pl.col("member"))).with_columns(
            grader=pl.lit(pl.Series(self.graders)).gather(pl.col("grader_id") - 1),
            grade=pl.col("grade_id") / 10,
        )
