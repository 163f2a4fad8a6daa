"""Lists a home's deliveries (imports of data or settings) as a table."""

from typing import Annotated

import polars as pl

from tcg_indices.domain.schemas import Schema
from tcg_indices.storage.files import journal
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.files.journal import Delivery
from tcg_indices.storage.home import Home

_COUNTS = ["added", "changed", "dropped"]
DELIVERIES = Schema(
    {
        "delivery": pl.Int64(),
        "delivered_at": pl.Datetime("us"),
        **dict.fromkeys(["action", "source"], pl.String()),
        **dict.fromkeys(_COUNTS, pl.Int64()),
        "tables": pl.String(),
        "settings_changed": pl.Boolean(),
        **dict.fromkeys(["horizon_before", "horizon"], pl.Date()),
        "status": pl.String(),
        "undoes": pl.Int64(),
        "can_be_undone": pl.Boolean(),
    }
)
Deliveries = Annotated[pl.DataFrame, DELIVERIES]


def list_deliveries(home: Home) -> Deliveries:
    """Return a row for each recorded delivery, newest first, with its row counts and status."""
    inputs, rows = Inputs.of(home), []
    # An undo also takes back any closing that came after its delivery.
    undone_from = inputs.manifest.deliveries + 1
    for number in range(inputs.manifest.deliveries, 0, -1):
        entry = journal.read_delivery(inputs.files, number)
        undone_from = min(undone_from, entry.undoes or undone_from)
        is_undone = number >= undone_from and entry.action != "undo"
        totals = {c: sum(getattr(table, c) for table in entry.tables.values()) for c in _COUNTS}
        rows.append(
            entry.model_dump()
            | totals
            | {
                "delivery": number,
                "source": entry.source or None,
                "tables": _describe_tables(entry) or None,
                "status": "undone" if is_undone else "stands",
                "can_be_undone": number in inputs.manifest.undoable,
            }
        )
    return pl.DataFrame(rows, DELIVERIES)


def _describe_tables(entry: Delivery) -> str:
    """Describe in one line how many rows a delivery added, changed and dropped in each table."""
    return "; ".join(
        f"{table}: " + ", ".join(f"{count} {what}" for what, count in rows if count)
        for table, rows in entry.tables.items()
    )
