"""Computes a basket from its settings without storing it."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from tcg_indices.domain import atoms
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.group_rules import Basket
from tcg_indices.domain.names.slugs import slugify
from tcg_indices.domain.settings import DEFAULT_BASKETS, parse_settings
from tcg_indices.queries.exports import shape_values
from tcg_indices.queries.indices.returns import DailyLevels, Returns, compute_returns
from tcg_indices.queries.reader import Reader
from tcg_indices.steps.groups.trial import compute_trial


@dataclass(frozen=True)
class TriedBasket:
    """A basket that was computed and not stored."""

    basket: Basket
    #: The rows of the `values` export that the basket would have if it were stored.
    values: DailyLevels
    returns: Returns
    #: Its active members at the last close, the heaviest first: `printing_id`, `grader`, `grade`,
    #: `fair_value`, `population` and `weight`.
    members: pl.DataFrame
    weighting: str
    warnings: list[str]
    #: The settings of the home's default baskets, which it loses once its settings list any.
    defaults: str

    @property
    def settings(self) -> str:
        """The `[[baskets]]` TOML block that would publish this basket from a settings file."""
        return _format_settings(self.basket)


def compute_basket(reader: Reader, settings: Mapping[str, Any]) -> TriedBasket:
    """Compute a basket's levels, returns and members from its settings, and store nothing.

    With no slug, it gets one from its name or cards. Raises InputError for invalid settings.
    """
    words = [settings.get("name")] if settings.get("name") else settings.get("cards")
    slug = slugify(" ".join(map(str, words))[:60]) if isinstance(words, list) else ""
    document = {"baskets": [{"slug": slug or "my-basket", **settings}]}
    try:
        (basket,) = parse_settings(document).baskets or []
    except InputError as error:
        raise InputError(re.sub("settings: baskets #1:? ", "", str(error))) from None
    trial = compute_trial(reader.home, basket)
    defaults = []
    if reader.inputs.manifest.settings.baskets is None:
        live = {index["slug"] for index in reader.indices() if not index["retired"]}
        defaults = [
            _format_settings(default) for default in DEFAULT_BASKETS if default.slug in live
        ]
    graders = [*reader.inputs.manifest.graders, *(grader for grader, _ in basket.graded)]
    members = trial.members.drop_nulls("weight").select(
        *atoms.from_member(list(dict.fromkeys(graders))), "population", "weight", fair_value="price"
    )
    members = members.sort(-pl.col("weight"), "printing_id", "grader", "grade")
    return TriedBasket(
        basket,
        shape_values(trial.values),
        compute_returns(trial.values, reader.horizon),
        members,
        trial.weighting,
        trial.warnings,
        "\n".join(defaults),
    )


def _format_settings(basket: Basket) -> str:
    """Return the `[[baskets]]` TOML block that defines this basket in a settings file."""
    fields = basket.model_dump(exclude_unset=True, exclude_none=True)
    return "".join(
        ["[[baskets]]\n", *(f"{key} = {_format_toml(v)}\n" for key, v in fields.items())]
    )


def _format_toml(value: object) -> str:
    """Return a string, number or list as the text of a TOML value."""
    match value:
        case str():
            return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
        case list() | tuple():
            return f"[{', '.join(map(_format_toml, value))}]"
        case float():
            return str(value).removesuffix(".0")
    return str(value)
