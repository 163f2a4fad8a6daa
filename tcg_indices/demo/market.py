"""The simulated market, written as a source that `tcg-indices run` reads."""

from datetime import date
from importlib.resources import files
from pathlib import Path

import numpy as np

from tcg_indices.demo import card_market, token_market


def write_source(folder: Path, last_day: date, days: int = 365) -> None:
    """Write the simulated market's files, for the `days` days that end on `last_day`.

    A date always gets the same rows, so running again tomorrow adds a day and restates nothing.
    """
    calendar = np.datetime64(last_day) + np.arange(1 - days, 1)
    tables = {
        "printings": card_market.list_printings(),
        "sales": card_market.simulate_sales(calendar),
        "fair_value": card_market.simulate_raw_prices(calendar),
        "population": card_market.simulate_populations(calendar),
        "tokens": token_market.list_tokens(),
        "quotes": token_market.simulate_quotes(calendar),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        if table.height:
            table.write_csv(folder / f"{name}.csv")
    settings = files("tcg_indices.demo") / "settings.toml"
    (folder / "settings.toml").write_bytes(settings.read_bytes())
