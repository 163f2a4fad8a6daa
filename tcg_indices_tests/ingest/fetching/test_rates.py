import io
import zipfile

import pytest

from tcg_indices.domain.calendar import today
from tcg_indices.domain.errors import UserError
from tcg_indices_tests.fetching import simulate

RATES = "/stats/eurofxref/eurofxref-hist.zip"


def zipped(text):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("eurofxref-hist.csv", text)
    return content.getvalue()


def test_a_day_waits_for_its_rate_and_is_then_converted(server, home, tmp_path, monkeypatch):
    monkeypatch.setattr("tcg_indices_tests.fetching.DAYS", [today()])
    (config := tmp_path / "settings.toml").write_text('currency = "EUR"')
    server.build(simulate({11: "Ember"}), today(), hour=0)
    server.put(RATES, zipped(f"Date,USD,\n{today()},2,\n"))
    server.faults[RATES] = [(200, b"<html>")]
    with pytest.raises(UserError, match="No rate was stored") as raised:
        home.fetch("pokemon", config=config)
    assert raised.value.exit_code == 1
    home.fetch("pokemon", config=config)
    home.fetch()
    assert home.prices[0][2] == pytest.approx(11.01 / 2)
    assert server.requests.count(RATES) == 2 and server.breaches == []
