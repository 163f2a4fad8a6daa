"""What should stand in a home after any deliveries, from dicts alone, and seeded slips to make."""

import copy
import random
from dataclasses import dataclass, field
from datetime import date, timedelta

import polars as pl

from tcg_indices.domain import schemas

#: The first days cross the end of a year, of a month and of a block of stored atom-days.
FIRST, DAYS = date(2023, 12, 24), 45
SETS, GRADES, SYMBOLS = (1, 2, 3), (9.0, 10.0), ("BTC", "A", "B", "C")
_ATOM = ["printing_id", "grader", "grade"]
#: Each table's columns, of which the first few are its key and the next is its value.
TABLES = {
    "printings": (1, ["printing_id", "set_id", "set_name", "card_number", "is_first_edition"]),
    "fair_value": (4, ["as_of_date", *_ATOM, "fair_value", "confidence_score"]),
    "population": (4, ["as_of_date", *_ATOM, "population"]),
    "sales": (1, ["sale_id", "price", "sold_on", *_ATOM]),
    "quotes": (2, ["as_of_date", "symbol", "price", "market_cap"]),
}
_TYPES = (
    schemas.PRINTINGS | schemas.FAIR_VALUE | schemas.POPULATION | schemas.SALES | schemas.QUOTES
)

_FEW = "min_constituents = 2\n"
_TOP = "[[tokens]]\nslug = 'coins'\ncap = 0.5\ntop = 3\n" + _FEW
SETTINGS = [
    ["", "", "", "contribution_days = 10\n", "fair_value_method = 1\n"],
    ["", "max_price_jump = 1.3\n"],
    [
        f"[[cards]]\ngrades = [9]\n{_FEW}",
        f"[[cards]]\ngrades = [9, 10]\ncarry_days = 4\n{_FEW}",
        f"[[cards]]\ngrades = [9]\ncadence = 'weekly'\ncap = 0.5\nweighting = 'price'\n{_FEW}",
    ],
    [
        "",
        f"[[baskets]]\nslug = 'all'\n{_FEW}",
        f"[[baskets]]\nslug = 'all'\ntop = 3\ncadence = 'weekly'\ncarry_days = 3\n{_FEW}",
        f"[[baskets]]\nslug = 'some'\nsets = ['set-2', 'set-3']\ncap = 0.4\n{_FEW}",
    ],
    [_TOP, _TOP + "cadence = 'weekly'\ncarry_days = 1\n"],
]


@dataclass
class Delivery:
    """Rows are tuples, in the columns of `TABLES`."""

    rows: dict = field(default_factory=dict)
    replace: bool = False
    settings: str | None = None
    through: date | None = None


@dataclass
class Model:
    tables: dict = field(default_factory=lambda: {name: {} for name in TABLES})
    settings: str = ""
    horizon: date | None = None

    def set_of(self, name, row):
        """Or its symbol: what `--replace` goes by."""
        if name == "quotes":
            return row[1]
        return self.tables["printings"][row[TABLES[name][1].index("printing_id")],][1]

    def after(self, delivery):
        new = copy.deepcopy(self)
        for name, (width, _) in TABLES.items():
            rows, stored = delivery.rows.get(name, []), new.tables[name]
            if delivery.replace and name != "printings":
                new.drop(name, {new.set_of(name, row) for row in rows})
            for row in rows:
                stored[row[:width]] = row
                if row[width] is None:
                    del stored[row[:width]]
        new.settings = self.settings if delivery.settings is None else delivery.settings
        days = [self.horizon, *([delivery.through] if delivery.through else new.priced_days())]
        new.horizon = max(filter(None, days), default=None)
        return new

    def without(self, set_id):
        new = copy.deepcopy(self)
        for name in reversed(TABLES):
            new.drop(name, {set_id})
        return new

    def drop(self, name, sets):
        stored = self.tables[name]
        for key in [key for key, row in stored.items() if self.set_of(name, row) in sets]:
            del stored[key]

    def priced_days(self):
        supplied = {self.set_of("fair_value", row) for row in self.tables["fair_value"].values()}
        sales = self.tables["sales"].values()
        return [
            *(key[0] for name in ("fair_value", "quotes") for key in self.tables[name]),
            *(row[2] for row in sales if self.set_of("sales", row) not in supplied),
        ]

    @property
    def rows(self):
        return {name: sorted(rows.values()) for name, rows in self.tables.items() if rows}


def frames(rows):
    found = {
        name: pl.DataFrame(own, {c: _TYPES[c] for c in TABLES[name][1]}, orient="row")
        for name, own in rows.items()
    }
    if "printings" in found:
        found["printings"] = found["printings"].with_columns(card_name="card_number")
    return found


class Author:
    """Makes up the next delivery to a home."""

    def __init__(self, seed):
        self.chance = random.Random(seed)
        #: Other chances for some kinds of delivery, once the home has cards.
        self.kinds = {}

    def delivery(self, model):
        kinds = {self.a_set: 3, self.quotes: 1, self.settings: 2}
        if model.tables["printings"]:
            kinds |= {self.new_days: 3, self.corrections: 4, self.replacement: 2, self.far_day: 1}
            kinds |= {self.recast_printing: 1, self.later_horizon: 1} | self.kinds
        elif self.kinds:
            kinds = {self.a_set: 1}
        delivery = self.chance.choices(list(kinds), list(kinds.values()))[0](model)
        delivery.rows = {name: rows for name, rows in delivery.rows.items() if rows}
        if not model.settings:
            delivery.settings = self.settings(model).settings
        return delivery

    def settings(self, model):
        text = "".join(self.chance.choice(choices) for choices in SETTINGS)
        # Settings that name no method leave the home's as it is.
        if "fair_value_method" not in text:
            text = f"fair_value_method = 3\n{text}"
        return Delivery(settings=text)

    def a_set(self, model):
        chance, set_id = self.chance, self.chance.choice(SETS)
        printings = [(set_id * 10 + n, set_id, f"Set {set_id}", str(n), False) for n in range(3)]
        ids, days = (
            [row[0] for row in printings],
            self._days(FIRST + timedelta(chance.randrange(15)), 25),
        )
        rows = {"printings": printings}
        if chance.random() < 0.9:
            table = chance.choice(["fair_value", "fair_value", "sales"])
            rows[table] = self._prices(table, ids, days)
        if chance.random() < 0.6:
            rows["population"] = self._prices("population", ids, chance.sample(days, 2))
        return Delivery(rows)

    def quotes(self, model):
        days = self._days(FIRST + timedelta(self.chance.randrange(DAYS - 10)), 10)
        rows = [
            (day, symbol, self._price(), self._price() * 1e6)
            for day in days
            for symbol in self.chance.sample(SYMBOLS, 3)
        ]
        return Delivery({"quotes": rows}, replace=self.chance.random() < 0.2)

    def new_days(self, model):
        days = self._days((model.horizon or FIRST) + timedelta(1), self.chance.choice([1, 2, 9]))
        rows = {}
        for table in ("fair_value", "sales"):
            place = TABLES[table][1].index("printing_id")
            ids = sorted({row[place] for row in model.tables[table].values()})
            rows[table] = self._prices(table, ids, days)
        return Delivery(rows)

    def far_day(self, model):
        day = (model.horizon or FIRST) + timedelta(self.chance.choice([-70, 40]))
        table = self.chance.choice(["fair_value", "sales"])
        return Delivery({table: self._prices(table, [self._printing(model)[0]], [day])})

    def corrections(self, model):
        """Other values, withdrawals, and sales that belong to another card."""
        chance, rows = self.chance, {}
        for name, stored in model.rows.items():
            if name != "printings" and chance.random() < 0.6:
                width = TABLES[name][0]
                for row in chance.sample(stored, min(len(stored), chance.randint(1, 3))):
                    row = [*row[:width], chance.choice([None, row[width] * 2]), *row[width + 1 :]]
                    if name == "sales" and chance.random() < 0.5:
                        row[3] = self._printing(model)[0]
                    rows.setdefault(name, []).append(tuple(row))
        return Delivery(rows)

    def replacement(self, model):
        chance, (_, set_id, *_) = self.chance, self._printing(model)
        table, share = chance.choice(["fair_value", "sales", "population"]), chance.random()
        own = [row for row in model.rows.get(table, []) if model.set_of(table, row) == set_id]
        kept = [row for row in own if chance.random() < share]
        new = self._prices(table, [self._printing(model)[0]], self._days(FIRST, 4))
        return Delivery({table: kept or new}, replace=True)

    def recast_printing(self, model):
        printing_id, set_id, _, number, is_first = self._printing(model)
        if self.chance.random() < 0.5:
            set_id = self.chance.choice(SETS)
        return Delivery(
            {"printings": [(printing_id, set_id, f"Set {set_id}", number, not is_first)]}
        )

    def later_horizon(self, model):
        return Delivery(through=(model.horizon or FIRST) + timedelta(self.chance.randint(1, 20)))

    def _printing(self, model):
        return self.chance.choice(model.rows["printings"])

    def _days(self, first, count):
        return [first + timedelta(n) for n in range(count) if not n or self.chance.random() < 0.8]

    def _price(self):
        return round(self.chance.uniform(80, 120), 2)

    def _prices(self, table, ids, days):
        chance, rows = self.chance, []
        for day in days:
            for atom in ((printing, "PSA", grade) for printing in ids for grade in GRADES):
                if table == "population":
                    rows.append((day, *atom, chance.choice([0, 5, 20, 90])))
                elif table == "fair_value" and chance.random() < 0.85:
                    rows.append((day, *atom, self._price(), chance.choice([50.0, 100.0])))
                elif table == "sales" and chance.random() < 0.4:
                    rows.append((f"{chance.getrandbits(40):x}", self._price(), day, *atom))
        return rows
