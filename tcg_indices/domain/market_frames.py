"""The frames that the market assets make. A `member` is an atom as one number, or a token's id."""

from typing import Annotated

import polars as pl

from tcg_indices.domain.schemas import Schema

_KEY = {"set_id": pl.Int64(), "day": pl.Date(), "member": pl.Int64()}

#: Each atom's population reports. Its first one also applies to all earlier days.
SNAPSHOTS = Schema({**_KEY, "population": pl.Int64()})
PRICES = Schema({**_KEY, "fair_value": pl.Float64(), "confidence_score": pl.Float64()})
#: `age` counts the days that the fair value was carried, and `sales` the atom's sales so far.
ATOM_DAYS = Schema({**PRICES, "age": pl.Int32(), "population": pl.Int64(), "sales": pl.Int64()})

Snapshots = Annotated[pl.DataFrame, SNAPSHOTS]
Prices = Annotated[pl.DataFrame, PRICES]
AtomDays = Annotated[pl.DataFrame, ATOM_DAYS]
