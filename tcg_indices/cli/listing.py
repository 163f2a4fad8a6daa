"""`list`."""

import sqlalchemy as sa

from tcg_indices.cli.terminal import SIMULATED, change, number, print_table
from tcg_indices.storage import database
from tcg_indices.storage.home import Home
from tcg_indices.storage.tables import indices


def list_indices(home: Home, text: str = "") -> None:
    with database.reading(home) as connection:
        found = connection.execute(sa.select(indices)).all()
        simulated = database.is_simulated(connection)
    rows = [
        [
            index.slug + (" (retired)" if index.retired else ""),
            number(index.current_value, 4),
            change(index.current_value, index.previous_value),
            number(index.constituent_count, 0),
            str(index.last_published_on or "not begun"),
            str(index.inception_date or ""),
        ]
        for index in sorted(found, key=lambda index: (index.set_id is None, index.slug))
        if text.lower() in index.slug
    ]
    print_table(["Index", "Level", "Change", "Members", "As of", "Since"], rows)
    if simulated:
        print(SIMULATED)
