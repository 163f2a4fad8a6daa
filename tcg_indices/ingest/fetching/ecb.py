"""Exchange rates from the European Central Bank."""

from datetime import date

from tcg_indices.domain.errors import InputError
from tcg_indices.ingest.fetching.service import MEGABYTE, ServiceError, connect
from tcg_indices.storage.files.rates import store_rates
from tcg_indices.storage.home import Home

URL = "https://www.ecb.europa.eu"


def fetch_rates(home: Home) -> date:
    """Store every rate that the ECB has published, and return the last day that has one."""
    with connect("ECB", URL) as service:
        answer = service.get("/stats/eurofxref/eurofxref-hist.zip", 16 * MEGABYTE)
    try:
        return store_rates(home, answer.content)
    except InputError as error:
        # The fault is the service's, and not that of the user's input.
        raise ServiceError(str(error)) from None
