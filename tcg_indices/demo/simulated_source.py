"""The simulated market, written as a source that `tcg-indices run` reads."""

from datetime import date
from importlib.resources import files
from pathlib import Path

import numpy as np

from tcg_indices.demo import simulated_cards, simulated_tokens


def write_source(folder: Path, last_day: date, days: int = 365) -> None:
    """Write the demo's CSV files and settings to a folder, for `days` days up to `last_day`.

    A date always gets the same rows, so running again tomorrow adds a day and restates nothing.
    """
    calendar = np.datetime64(last_day) + np.arange(1 - days, 1)
    tables = {
        "printings": simulated_cards.list_printings(),
        "sales": simulated_cards.simulate_sales(calendar),
        "fair_value": simulated_cards.simulate_raw_prices(calendar),
        "population": simulated_cards.simulate_populations(calendar),
        "tokens": simulated_tokens.list_tokens(),
        "quotes": simulated_tokens.simulate_quotes(calendar),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        if table.height:
            table.write_csv(folder / f"{name}.csv")
    settings = files("tcg_indices.demo") / "settings.toml"
    (folder / "settings.toml").write_bytes(settings.read_bytes())
