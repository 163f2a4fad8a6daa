"""Fetches exchange rates from the European Central Bank."""

from datetime import date

from tcg_indices.domain.errors import InputError
from tcg_indices.ingest.fetching.service import MEGABYTE, ServiceError, connect
from tcg_indices.storage.files.rates import store_rates
from tcg_indices.storage.home import Home

URL = "https://www.ecb.europa.eu"


def fetch_rates(home: Home) -> date:
    """Download the ECB's whole history of rates into the home, and return its last day.

    Raise `ServiceError` if the file cannot be fetched or read.
    """
    with connect("ECB", URL) as service:
        answer = service.get("/stats/eurofxref/eurofxref-hist.zip", 16 * MEGABYTE)
    try:
        return store_rates(home, answer.content)
    except InputError as error:
        # The fault is the service's, and not that of the user's input.
        raise ServiceError(str(error)) from None
