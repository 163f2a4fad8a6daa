"""What a search found, as links."""

from tcg_indices.domain.atoms import grade_name
from tcg_indices.queries.reader import Row
from tcg_indices.queries.search import Found
from tcg_indices.web.rendering import card_link

SETS, INDICES, CARDS = 3, 3, 7


def suggestions(found: Found) -> list[Row]:
    """Kind by kind, starting with the kind that has the best match."""
    grade = dict(zip(["grader", "grade"], found.grade or (), strict=False))
    graded = grade_name(*found.grade) if found.grade else None
    cards = [
        {
            "kind": "card",
            "name": card["card_name"],
            "detail": _joined(_number(card), card["variant"], card["set_name"], graded),
            "url": card_link(card | grade),
        }
        for card in found.cards.head(CARDS).to_dicts()
    ]
    sets = [
        {"kind": "set", "name": name, "detail": f"{count:,} printings", "url": f"/sets/{slug}"}
        for name, slug, count in found.sets.head(SETS)["set_name", "set_slug", "cards"].rows()
    ]
    indices = [
        {"kind": "index", "name": name, "detail": "", "url": f"/indices/{slug}"}
        for name, slug in found.indices.head(INDICES)["name", "slug"].rows()
    ]
    kinds = [(found.sets, sets), (found.cards, cards), (found.indices, indices)]
    ranked = [(rows["every_word"][0], rows["score"][0], links) for rows, links in kinds if links]
    return [
        link for *_, links in sorted(ranked, key=lambda k: k[:2], reverse=True) for link in links
    ]


def _number(card: Row) -> str | None:
    return f"#{card['card_number']}" if card["card_number"] else None


def _joined(*parts: str | None) -> str:
    return " · ".join(part for part in parts if part)
