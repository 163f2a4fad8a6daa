"""PSA's population report in PSA's own field names, as psa-scrape saves it: a file for each set."""

from tcg_indices.ingest.layouts.known.layout import Layout, set_in

LAYOUT = Layout(
    name="PSA's population report",
    signs=["SubjectName", "CardNumber", "Grade9", "Grade10"],
    tables=["population"],
    columns={
        "set_name": "SetName|Set",
        "as_of_date": "Date|AsOfDate",
        "card_name": "SubjectName",
        "card_number": "CardNumber",
        "variant": "Variety",
        "trait:id": "SpecID",
        # Grade9Q counts qualified copies, which are not among those of Grade9.
        **{f"each:PSA {grade}|": f"Grade{grade}" for grade in range(1, 11)},
        **{f"each:PSA {grade}.5|": f"Grade{grade}_5" for grade in range(1, 9)},
    },
    from_name=set_in,
)
