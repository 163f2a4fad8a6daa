"""The exports of programs that collectors use. Each is declared in a file of its own."""

from collections.abc import Sequence

from tcg_indices.ingest.layouts.headings import joined
from tcg_indices.ingest.layouts.known import (
    coin_metrics,
    collectr,
    pricecharting_collection,
    pricecharting_guide,
    psa_auction_prices,
    psa_collection,
    psa_population,
    tcgcsv,
    tcgplayer_app,
)
from tcg_indices.ingest.layouts.known.layout import Layout

#: Where two give a value for one atom and day, the earlier one's counts.
LAYOUTS = [
    psa_population.LAYOUT,
    psa_auction_prices.LAYOUT,
    tcgcsv.LAYOUT,
    pricecharting_guide.LAYOUT,
    psa_collection.LAYOUT,
    tcgplayer_app.LAYOUT,
    pricecharting_collection.LAYOUT,
    collectr.LAYOUT,
    coin_metrics.LAYOUT,
]


def layout_of(header: Sequence[str]) -> Layout | None:
    names = {joined(name) for name in header}
    return next((layout for layout in LAYOUTS if layout.fits(names)), None)


def layout_for(table: str, header: Sequence[str]) -> Layout | None:
    layout = layout_of(header)
    return layout if layout and table in layout.tables else None
