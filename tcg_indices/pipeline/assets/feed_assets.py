"""The outside services, and the asset that fetches from them."""

import dagster as dg

from tcg_indices.ingest.fetching.delivering import Fetcher
from tcg_indices.pipeline.assets import column_metadata
from tcg_indices.pipeline.assets.catalogue_assets import describe_delivery
from tcg_indices.pipeline.resources import HomeResource, Materialized
from tcg_indices.pipeline.run_failures import fail_plainly

SERVICES = [
    dg.AssetSpec(
        name, description=description, group_name="feeds", **column_metadata.describe_service(name)
    )
    for name, description in {
        "tcgcsv": "TCGCSV: the day's market prices at TCGplayer, of every game but Magic.",
        "mtgjson": "MTGJSON: 90 days of Magic's market prices at TCGplayer.",
    }.items()
]


@dg.asset(
    deps=SERVICES, group_name="feeds", code_version="1", **column_metadata.describe_fetched_prices()
)
def fetched_prices(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """Fetch the games and rates that the home follows, and deliver what is new to `inputs`."""
    fetcher = Fetcher(home.home, context.log.info, unattended=True)
    with fail_plainly(), home.locked(context):
        fetcher.fetch_followed()
        for draft in fetcher.drafts.values():
            for note in draft.notes:
                context.log.info(note)
            context.log_event(dg.AssetMaterialization("inputs", None, describe_delivery(draft)))
        fetcher.raise_failures()
    return dg.MaterializeResult(metadata=_describe_fetch(fetcher))


def report_fetch(instance: dg.DagsterInstance, fetcher: Fetcher) -> None:
    """Record in Dagster that a fetch from the terminal materialized `fetched_prices`."""
    event = dg.AssetMaterialization(fetched_prices.key, metadata=_describe_fetch(fetcher))
    instance.report_runless_asset_event(event)


def _describe_fetch(fetcher: Fetcher) -> dict[str, str | int]:
    """Return metadata that lists a fetch's deliveries and counts the prices they added."""
    entries = [draft.entry for draft in fetcher.drafts.values() if draft.entry]
    added = (rows.added for entry in entries if (rows := entry.tables.get("fair_value")))
    deliveries = "; ".join(f"{entry.number}: {entry.source}" for entry in entries)
    return {"deliveries": deliveries or "none", "prices_added": sum(added)}
