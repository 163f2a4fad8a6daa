"""A home that takes many small deliveries."""

import itertools

import polars as pl

from tcg_indices.steps.backlog import Plan
from tcg_indices.steps.step_graph import STEPS
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home
from tcg_indices_tests.homes import compute, deliver, published, table, update, write_source
from tcg_indices_tests.simulated import days, flat_cards

DAY, PRINTING = pl.col("as_of_date"), pl.col("printing_id")
KEY = ["as_of_date", "printing_id", "grader", "grade"]
DAYS = days(50)
STEADY = flat_cards({day: [10, 20, 30, 40, 50] for day in DAYS})
_WORKED_OUT = ("inputs/changes/", "inputs/indices/", "inputs/groups/", "inputs/markets/")


class Desk:
    """A home, and a new folder for each delivery to it."""

    def __init__(self, folder):
        self.home, self.folder, self._numbers = folder / "home", folder, itertools.count()

    def deliver(self, settings=None, replace=None, **tables):
        """Delivers, and says from which day each family is due."""
        folder = self.folder / str(next(self._numbers))
        source = write_source(folder / "source", **tables) if tables else None
        config = None
        if settings is not None:
            folder.mkdir(exist_ok=True)
            (config := folder / "settings.toml").write_text(settings)
        self.notes = deliver(self.home, source, config=config, replace=replace).notes
        home = Home.at(self.home)
        behind = Plan.of(home).behind(STEPS["index_values"])
        return dict(behind["key", "first"].rows())

    def update(self, *arguments, **tables):
        due = self.deliver(*arguments, **tables)
        compute(self.home)
        return due

    def undo(self):
        return update(self.home, undo=True)

    @property
    def inputs(self):
        return Inputs.of(Home.at(self.home))

    def stored(self, table, set_id=1):
        """Return a set's stored rows of a dated table, in order of their keys."""
        return self.inputs.rows(table, [set_id]).drop("set_id").sort(pl.all())

    def live(self):
        """The published tables, less the retired indices."""
        found = published(self.home)
        live = found["indices"].filter(~pl.col("retired"))
        return {
            n: rows.join(live, "slug", "semi", maintain_order="left") for n, rows in found.items()
        }

    def restated(self, slug="plain-composite"):
        return table(self.home, "restatements", slug).drop("slug", "restated_at").rows()


def delivered_files(manifest):
    """Return the files that hold what was delivered. Each is named after its content."""
    return {name for name in manifest.file_names if not name.startswith(_WORKED_OUT)}


def one_price(day, price, printing=1):
    row = [(day, printing, "PSA", 9, price)]
    return pl.DataFrame(row, [*KEY, "fair_value"], orient="row")


def in_set(tables, set_id, name):
    """The same cards as another set."""
    moved = {n: rows.with_columns(PRINTING + 100 * set_id) for n, rows in tables.items()}
    printings = moved["printings"].with_columns(set_id=set_id, set_name=pl.lit(name))
    return moved | {"printings": printings}


def quotes(some_days, symbols="ABCDE"):
    rows = [
        (day, s, 10.0 + n + day.day, 1e6 * (n + 1))
        for day in some_days
        for n, s in enumerate(symbols)
    ]
    return pl.DataFrame(rows, ["as_of_date", "symbol", "price", "market_cap"], orient="row")
