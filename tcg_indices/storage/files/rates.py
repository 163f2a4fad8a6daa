"""The ECB's exchange rates: those that came with the installation, and those fetched since.

They are facts about the world and no delivery, so `undo` leaves them alone.
"""

import io
import zipfile
import zlib
from datetime import date
from functools import cache, lru_cache
from importlib.resources import files

import polars as pl

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.exchange import RATES, Rates
from tcg_indices.storage.files.store import Files
from tcg_indices.storage.home import Home

#: The number is the version of its format.
NAME = "rates/ecb-1.parquet"
#: The ECB's whole history unpacks to 2 MB.
_MOST_BYTES = 50_000_000


def load_rates(place: Home | Files) -> Rates:
    """Return the exchange rates that a home has fetched, and any later ones that are installed."""
    store = Files(place.storage_url) if isinstance(place, Home) else place
    return _extend_with_installed(store.read_bytes(NAME))


def store_rates(home: Home, content: bytes) -> date:
    """Merge a zip file of the ECB's exchange rates into the home's, and return the latest day.

    A new rate replaces a stored one of the same currency and day.
    """
    merged = pl.concat([load_rates(home).table, _parse_ecb_zip(content)])
    rates = Rates(merged.unique(["currency", "day"], keep="last").sort("currency", "day"))
    parquet = io.BytesIO()
    rates.table.write_parquet(parquet)
    Files(home.storage_url).write_bytes(NAME, parquet.getvalue(), durable=True)
    return rates.last_day


@lru_cache(maxsize=1)
def _extend_with_installed(stored: bytes | None) -> Rates:
    """Parse the home's Parquet file of exchange rates, and add the installed rates of later days.

    With no file, return the installed rates. Raise `InputError` if the file is damaged.
    """
    if stored is None:
        return Rates(_read_installed())
    try:
        fetched = pl.read_parquet(stored)
        later = _read_installed().filter(pl.col("day") > fetched["day"].max())
        return Rates(pl.concat([fetched, later]))
    except pl.exceptions.PolarsError:
        raise InputError(
            f"The home's file {NAME} is damaged. Delete it, and run `tcg-indices fetch rates`."
        ) from None


@cache
def _read_installed() -> pl.DataFrame:
    """Read the ECB's rates that come with the `currency_converter` package."""
    return _parse_ecb_zip(files("currency_converter").joinpath("eurofxref-hist.zip").read_bytes())


def _parse_ecb_zip(content: bytes) -> pl.DataFrame:
    """Parse the ECB's zipped CSV of exchange rates into a row for each currency and day.

    Raise `InputError` if it is malformed, lacks USD or has an implausible rate.
    """
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            (member,) = archive.infolist()
            if member.file_size > _MOST_BYTES:
                raise ValueError
            text = archive.read(member).replace(b", ", b",")
        wide = pl.read_csv(text, infer_schema=False, null_values="N/A")
        day = pl.coalesce(pl.col("Date").str.to_date(f, strict=False) for f in ("%F", "%d %B %Y"))
        rates = (
            wide.select("^[A-Z]{3}$", day=day)
            .sort("day")
            .unpivot(index="day", variable_name="currency", value_name="per_euro")
            .drop_nulls("per_euro")
            .select(RATES.names())
            .cast(RATES)
        )
    except (zipfile.BadZipFile, zlib.error, ValueError, pl.exceptions.PolarsError):
        rates = RATES.to_frame()
    is_sound = pl.col("per_euro").is_between(1e-6, 1e9) & pl.col("day").is_not_null()
    if "USD" not in rates["currency"] or not rates.select(is_sound.all()).item():
        raise InputError(
            "The ECB's file is not as expected: a zip of one CSV, with a date and then a positive "
            "rate for each currency. No rate was stored."
        )
    return rates
