import pytest

from tcg_indices.ingest.fetching import service
from tcg_indices.ingest.fetching.tcgcsv import client
from tcg_indices_tests.fetching import Collector


@pytest.fixture
def server(feed_server, monkeypatch):
    """The local services, with no pace and no waits."""
    monkeypatch.setattr(client, "PACE_SECONDS", 0)
    monkeypatch.setattr(service, "FIRST_WAIT_SECONDS", 0)
    feed_server.reset()
    feed_server.pace_seconds = 0
    yield feed_server
    feed_server.reset()


@pytest.fixture
def home(server, tmp_path):
    return Collector(tmp_path / "home")
