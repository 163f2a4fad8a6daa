"""For `check`, which runs nothing: the warnings about tokens that a run would leave standing."""

from collections.abc import Iterator

from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.markets.tokens.absences import foresee_doubts


def warn_of_absent_tokens(draft: Draft) -> Iterator[str]:
    """Yield a warning for each listed token that the stored quotes would leave out."""
    if draft.has_rows("quotes"):
        quotes = draft.rows("quotes").drop("set_id")
        for doubt in foresee_doubts(draft.manifest.settings, draft.tokens, quotes):
            yield f"Warning: {doubt.subject} {doubt.message}."
