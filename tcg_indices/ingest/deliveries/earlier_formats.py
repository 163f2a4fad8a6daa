"""Converts the stored inputs of an earlier format, as the first part of a draft."""

import polars as pl

from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.storage.files.inputs import BY_YEAR
from tcg_indices.storage.home import FORMAT


def convert(draft: Draft) -> None:
    """Format 1 had a file for each month, and no census."""
    manifest = draft.manifest
    if manifest.format == FORMAT:
        return
    manifest.inputs.pop("first_priced", None)
    supplied = manifest.inputs.get("fair_value", {})
    if any(sold and not supplied.get(m) for m, sold in manifest.inputs.get("sales", {}).items()):
        manifest.fair_value_method = 1
    for table in ("fair_value", "sales", "population", "quotes"):
        for market, stored in draft.before.manifest.inputs.get(table, {}).items():
            for part in sorted({name.partition("-")[0] for name in stored}):
                names = sorted(name for name in stored if name.startswith(part))
                rows = pl.concat(draft.before.part(table, market, name) for name in names)
                if table in BY_YEAR:
                    for name in names:
                        del draft.parts(table, market)[name]
                    draft.put(table, market, part, rows)
                if table != "quotes":
                    draft.count(table, rows.with_columns(gained=1))
    manifest.format = FORMAT
