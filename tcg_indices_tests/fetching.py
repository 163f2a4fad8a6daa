"""A small simulated market in TCGCSV's form, and a home that fetches without Dagster."""

from datetime import date, timedelta

import polars as pl

from tcg_indices.ingest.fetching.delivering import Fetcher, find_games
from tcg_indices.storage import locks
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home
from tcg_indices_tests.feed_server import Market

DAYS = [date(2025, 9, 29) + timedelta(days) for days in range(4)]
SETS = {11: "SV01: Ember", 12: "XY - Tide", 13: "Grove: Night Garden"}


def simulate(sets=SETS, category=3):
    """Return sets of five cards. Product 1101 costs 11.01 on the first day, and 1 more a day."""
    groups = [(id_, name, f"G{id_}", "2020-01-02T00:00:00", "2025") for id_, name in sets.items()]
    products = [
        (100 * group + n, group, f"Card {n}", f"00{n}/005", "Rare")
        for group in sets
        for n in range(1, 6)
    ]
    prices = [
        (product, group, day, "Normal", round(product / 100 + later, 2), 0.01, 99999.0)
        for product, group, *_ in products
        for later, day in enumerate(DAYS)
    ]
    columns = [
        "groupId name abbreviation publishedOn modifiedOn",
        "productId groupId name number rarity",
        "productId groupId date subTypeName marketPrice lowPrice midPrice",
    ]
    frames = zip((groups, products, prices), columns, strict=True)
    return Market(*(pl.DataFrame(r, c.split(), orient="row") for r, c in frames), category)


def list_prices(market, *days):
    """Return a simulated market's prices as `Collector.prices` gives those of a home."""
    chosen = market.prices.filter(pl.col("date").is_in(days))
    text_id = pl.format("tcgplayer-{}-normal", "productId")
    return sorted(chosen.select("date", text_id, "marketPrice").rows())


class Collector:
    def __init__(self, folder):
        self.folder, self.said = folder, ""

    def fetch(self, *names, sets=(), **options):
        """Fetch and deliver, and raise what failed. With no names, fetch all that is followed."""
        home, lines = Home.at(self.folder), []
        games, fetcher = find_games(home, names, sets), Fetcher(home, lines.append, **options)
        with locks.hold_writer_lock(home, "a test", print):
            for game in games:
                fetcher.fetch_game(game)
            if not names:
                fetcher.fetch_followed()
        self.said = "\n".join([*lines, *(n for d in fetcher.drafts.values() for n in d.notes)])
        fetcher.raise_failures()

    @property
    def inputs(self):
        return Inputs.of(Home.at(self.folder))

    @property
    def prices(self):
        rows = self.inputs.rows("fair_value").join(self.inputs.printings, "printing_id")
        rows = rows.select("as_of_date", "source_printing_id", "fair_value")
        return sorted(rows.drop_nulls().rows())

    @property
    def slugs(self):
        return sorted(self.inputs.table("indices")["slug"])
