"""Computes indices from frames in memory, by one delivery and one run in a temporary home."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from tcg_indices.api.arguments import Day, GivenSettings, to_day, to_settings
from tcg_indices.api.published import Published
from tcg_indices.domain.errors import InputError
from tcg_indices.ingest.deliveries.deliver import Request, delivered
from tcg_indices.ingest.read import read_frames
from tcg_indices.steps.driver import catch_up
from tcg_indices.steps.workspace import Workspace
from tcg_indices.storage.home import Home

_RESULTS = ["indices", "values", "constituents", "rebalances"]


def compute(
    tables: Mapping[str, pl.DataFrame],
    settings: GivenSettings = None,
    *,
    through: Day = None,
    contributions: bool = False,
) -> dict[str, pl.DataFrame]:
    """Compute indices from these input tables, in a temporary folder that is then deleted.

    Return `indices`, `values`, `constituents` and `rebalances`, and `contributions` if requested.
    `settings` is a TOML file's path or a dict. Raise InputError for bad input or no prices.
    """
    _check_tables(tables)
    # With none stored, contributions come straight from the engine if they are asked for.
    parsed_settings = to_settings(settings).model_copy(update={"contribution_days": 0})
    request = Request(
        settings=parsed_settings,
        through=to_day(through),
        rows=read_frames(tables, parsed_settings.source, to_convert=bool(parsed_settings.currency)),
    )
    with TemporaryDirectory(prefix="tcg-indices-") as folder:
        home = Home(Path(folder), scratch=True)
        with delivered(home, request, "compute", lambda message: None) as draft:
            if draft.markets.is_empty():
                raise InputError("There are no prices. Give `fair_value`, `sales` or `quotes`.")
            catch_up(Workspace(home))
        published = Published(home, simulated=False)
        results = {
            name: published.table(name) for name in _RESULTS + ["contributions"] * contributions
        }
        for slug in (
            published.table("warnings").filter(kind="too_few_for_cap")["subject"].unique().sort()
        ):
            message = f"{slug} had too few members for its cap, and gave them equal weights."
            warnings.warn(message, stacklevel=2)
    return results | {"indices": results["indices"].drop("retired")}


def _check_tables(tables: Mapping[str, pl.DataFrame]) -> None:
    """Raise InputError if a table is no Polars DataFrame, or has ids but no `printings`."""
    for name, rows in tables.items():
        if not isinstance(rows, pl.DataFrame):
            raise InputError(
                f"`{name}` is a {type(rows).__module__}.{type(rows).__name__}. Give a Polars "
                "DataFrame, from `collect()` or `polars.from_pandas`."
            )
        if "printing_id" in rows and "printings" not in tables:
            raise InputError(f"There is no `printings` table, and the ids in `{name}` need one.")
