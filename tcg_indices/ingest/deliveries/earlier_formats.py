"""Converts the stored inputs of an earlier format, which had files for each set."""

from pathlib import Path

import polars as pl

from tcg_indices.domain.groups import TOKENS, market_key
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.ingest.deliveries.regrouping import update_groups
from tcg_indices.ingest.deliveries.tables.shards import assign_shards, update_markets
from tcg_indices.storage.files.inputs import DATED, TABLES, Inputs
from tcg_indices.storage.files.manifest import Manifest, name_file_in_earlier_format
from tcg_indices.storage.home import FORMAT

_UNDATED = ("printings", "tokens", "names", "token_ids", "census")


def convert_if_needed(inputs: Inputs, scratch: Path) -> Inputs:
    """Return the inputs unchanged if they are in today's format, else converted into `scratch`."""
    is_current = inputs.manifest.format == FORMAT
    return inputs if is_current else convert_inputs(inputs, inputs.manifest, scratch)


def convert_inputs(inputs: Inputs, earlier: Manifest, scratch: Path) -> Draft:
    """Convert the inputs that an earlier format's manifest lists into a draft in `scratch`.

    The home is not changed. Sets keep the shards that they have in `inputs`.
    """
    draft = Draft(Inputs(inputs.files, earlier), scratch)
    manifest, stored = draft.manifest, earlier.inputs
    manifest.format, manifest.inputs = FORMAT, {}
    for name in (name for name in _UNDATED if stored.get(name, {}).get("all")):
        draft.put(name, _read(draft, earlier, name, "all", TABLES[name]))
    draft.put("shards", inputs.table("shards"))
    assign_shards(draft)
    for name in DATED:
        _convert_rows(draft, earlier, name)
    if earlier.format == 1:
        # It had no choice of method.
        is_supplied = stored.get("fair_value", {}).get
        if any(sold and not is_supplied(key) for key, sold in stored.get("sales", {}).items()):
            manifest.fair_value_method = 1

    markets = pl.DataFrame(
        list(earlier.first_days.items()), {"key": pl.String, "day": pl.Date}, orient="row"
    )
    set_id = pl.col("key").replace(TOKENS, "0").cast(pl.Int64)
    # A set whose printings all went to others has no shard, and no rows.
    has_shard = set_id.is_in(draft.table("shards")["set_id"].implode()) | (pl.col("key") == TOKENS)
    draft.repriced.append(markets.filter(has_shard).with_columns(set_id=set_id))
    manifest.first_days = {}
    update_markets(draft)
    manifest.inherited_through = draft.markets.select(pl.max("last_day")).item()
    update_groups(draft)
    return draft


def _convert_rows(draft: Draft, earlier: Manifest, name: str) -> None:
    """Copy one dated table from an earlier format's files into the draft's shards, year by year."""
    stored, table = earlier.inputs.get(name, {}), DATED[name]
    sets = draft.table("shards").select(market_key(), "set_id", "shard")
    if name == "quotes":
        sets = pl.DataFrame({"key": TOKENS, "set_id": 0, "shard": TOKENS}, sets.schema)
    for (shard,), own in sets.partition_by("shard", as_dict=True).items():
        segments = draft.segments(name, shard)
        parts = [(key, id_, part) for key, id_, _ in own.rows() for part in stored.get(key, {})]
        for year in sorted({part[:4] for *_, part in parts}):
            rows = pl.concat(
                _read(draft, earlier, name, key, table.schema, part).with_columns(
                    set_id=pl.lit(id_, pl.Int64)
                )
                for key, id_, part in sorted(parts)
                if part[:4] == year
            )
            day = pl.col(table.day)
            first, last = rows.select(day.min(), last=day.max()).row(0)
            segments.replace(first, last, rows)
            if earlier.format == 1 and name != "quotes":
                draft.count(name, rows.with_columns(gained=1))
        draft.put_segments(shard, segments)


def _read(
    draft: Draft, earlier: Manifest, table: str, market: str, schema: pl.Schema, part: str = "all"
) -> pl.DataFrame:
    """Read one input file of an earlier format, adding the columns it lacks as nulls."""
    name = name_file_in_earlier_format(table, market, part, earlier.inputs[table][market][part])
    # A file of an earlier release lacks the columns that came later.
    return draft.files.read(name).match_to_schema(schema, missing_columns="insert")
