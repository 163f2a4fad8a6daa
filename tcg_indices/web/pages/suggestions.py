"""Turns search results into the links that a search box suggests."""

from tcg_indices.domain.atoms import grade_name
from tcg_indices.domain.names.labels import label_index, label_set
from tcg_indices.queries.indices.index_members import with_card_names
from tcg_indices.queries.reader import Row
from tcg_indices.queries.search import SearchResults
from tcg_indices.web.rendering import build_card_link

SETS, INDICES, CARDS = 3, 3, 7


def list_suggestions(results: SearchResults) -> list[Row]:
    """Return links to the best few cards, sets and indices. The kind with the best match leads."""
    grade = dict(zip(["grader", "grade"], results.grade or (), strict=False))
    graded = grade_name(*results.grade) if results.grade else None
    cards = [
        {
            "kind": "card",
            "name": card["name"],
            "detail": " · ".join(filter(None, [card["detail"], card["set_label"], graded])),
            "url": build_card_link(card | grade),
        }
        for card in with_card_names(results.cards.head(CARDS)).to_dicts()
    ]
    sets = [
        {
            "kind": "set",
            "name": label_set(name),
            "detail": f"{count:,} printings",
            "url": f"/sets/{slug}",
        }
        for name, slug, count in results.sets.head(SETS)["set_name", "set_slug", "cards"].rows()
    ]
    indices = [
        {"kind": "index", "name": label_index(name), "detail": "", "url": f"/indices/{slug}"}
        for name, slug in results.indices.head(INDICES)["name", "slug"].rows()
    ]
    kinds = [(results.sets, sets), (results.cards, cards), (results.indices, indices)]
    ranked = [(rows["every_word"][0], rows["score"][0], links) for rows, links in kinds if links]
    return [
        link for *_, links in sorted(ranked, key=lambda k: k[:2], reverse=True) for link in links
    ]
