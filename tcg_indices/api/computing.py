"""Indices from frames in memory: one delivery and one run, in a home that lasts no longer."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from tcg_indices.api.arguments import Day, GivenSettings, as_day, as_settings
from tcg_indices.api.published import Published
from tcg_indices.domain.errors import InputError
from tcg_indices.ingest.deliveries.deliver import Request, delivered
from tcg_indices.ingest.read import frames_source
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
    """Return what a fresh home would publish from a source of these tables. Nothing is kept.

    `settings` is a TOML file's path, or a dict of the same shape. The result holds `indices`,
    `values`, `constituents` and `rebalances`, and `contributions` if asked, since it is large.
    """
    _refuse_the_unusable(tables)
    # With none stored, contributions come straight from the engine if they are asked for.
    chosen = as_settings(settings).model_copy(update={"contribution_days": 0})
    request = Request(
        settings=chosen,
        through=as_day(through),
        rows=frames_source(tables, chosen.source, to_convert=bool(chosen.currency)),
    )
    with TemporaryDirectory(prefix="tcg-indices-") as folder:
        home = Home(Path(folder), scratch=True)
        with delivered(home, request, "compute", lambda message: None) as draft:
            if draft.markets.is_empty():
                raise InputError("There are no prices. Give `fair_value`, `sales` or `quotes`.")
            catch_up(Workspace(home))
        published = Published(home, simulated=False)
        found = {
            name: published.table(name) for name in _RESULTS + ["contributions"] * contributions
        }
        for slug in (
            published.table("warnings").filter(kind="too_few_for_cap")["subject"].unique().sort()
        ):
            message = f"{slug} had too few members for its cap, and gave them equal weights."
            warnings.warn(message, stacklevel=2)
    return found | {"indices": found["indices"].drop("retired")}


def _refuse_the_unusable(tables: Mapping[str, pl.DataFrame]) -> None:
    """Raise InputError if a table is no Polars DataFrame, or has ids but no `printings`."""
    for name, rows in tables.items():
        if not isinstance(rows, pl.DataFrame):
            raise InputError(
                f"`{name}` is a {type(rows).__module__}.{type(rows).__name__}. Give a Polars "
                "DataFrame, from `collect()` or `polars.from_pandas`."
            )
        if "printing_id" in rows and "printings" not in tables:
            raise InputError(f"There is no `printings` table, and the ids in `{name}` need one.")
