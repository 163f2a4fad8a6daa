"""For `check`, which runs nothing: the warnings about tokens that a run would leave standing."""

from collections.abc import Iterator

import polars as pl

from tcg_indices.domain.groups import TOKENS
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.markets.tokens.absences import foreseen
from tcg_indices.storage.files.inputs import ALL


def token_doubts(draft: Draft) -> Iterator[str]:
    if years := sorted(draft.parts("quotes", TOKENS)):
        quotes = pl.concat(draft.part("quotes", TOKENS, year) for year in years)
        for doubt in foreseen(draft.manifest.settings, draft.part("tokens", ALL), quotes):
            yield f"Warning: {doubt.subject} {doubt.message}."
