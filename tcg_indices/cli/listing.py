"""`list`."""

from tcg_indices.cli.terminal import SIMULATED, change, number, print_table
from tcg_indices.queries.reader import holds_cards, reading
from tcg_indices.storage.home import Home


def list_indices(home: Home, text: str = "") -> None:
    with reading(home) as reader:
        found = reader.indices()
    rows = [
        [
            index["slug"] + (" (retired)" if index["retired"] else ""),
            number(index["current_value"], 4),
            change(index["current_value"], index["previous_value"]),
            number(index["constituent_count"], 0),
            str(index["last_published_on"] or "not begun"),
            str(index["inception_date"] or ""),
        ]
        for index in sorted(found, key=lambda index: (not holds_cards(index), index["slug"]))
        if text.lower() in index["slug"]
    ]
    print_table(["Index", "Level", "Change", "Members", "As of", "Since"], rows)
    if reader.simulated:
        print(SIMULATED)
