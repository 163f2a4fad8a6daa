"""A basket that is tried and not stored: its settings as people type them, and its levels."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.rules import Basket
from tcg_indices.domain.settings import DEFAULT_BASKETS, parse_settings
from tcg_indices.domain.slugs import slugify
from tcg_indices.queries.exports import shaped_values
from tcg_indices.queries.reader import Reader
from tcg_indices.steps.groups.trial import basket_values


@dataclass(frozen=True)
class Tried:
    basket: Basket
    #: The rows of the `values` export that the basket would have if it were stored.
    values: pl.DataFrame
    weighting: str
    warnings: list[str]
    #: The settings of the home's default baskets, which it loses once its settings list any.
    defaults: str

    @property
    def settings(self) -> str:
        """What to add to a settings file to keep it."""
        return _settings(self.basket)


def tried(reader: Reader, settings: Mapping[str, Any]) -> Tried:
    """`settings` holds a basket's settings. With no slug, it gets one from what it holds."""
    words = [settings.get("name")] if settings.get("name") else settings.get("cards")
    named = slugify(" ".join(map(str, words))[:60]) if isinstance(words, list) else ""
    given = {"baskets": [{"slug": named or "my-basket", **settings}]}
    try:
        (basket,) = parse_settings(given).baskets or []
    except InputError as error:
        raise InputError(re.sub("settings: baskets #1:? ", "", str(error))) from None
    found = basket_values(reader.home, basket)
    defaults = []
    if reader.inputs.manifest.settings.baskets is None:
        live = {index["slug"] for index in reader.indices() if not index["retired"]}
        defaults = [_settings(default) for default in DEFAULT_BASKETS if default.slug in live]
    values = shaped_values(found.values)
    return Tried(basket, values, found.weighting, found.warnings, "\n".join(defaults))


def _settings(basket: Basket) -> str:
    given = basket.model_dump(exclude_unset=True, exclude_none=True)
    return "".join(["[[baskets]]\n", *(f"{key} = {_toml(v)}\n" for key, v in given.items())])


def _toml(value: object) -> str:
    match value:
        case str():
            return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
        case list() | tuple():
            return f"[{', '.join(map(_toml, value))}]"
        case float():
            return str(value).removesuffix(".0")
    return str(value)
