"""Finding a set's print runs from its printings, with no logic for any particular set."""

import polars as pl

from tcg_indices.domain.schemas import Printings

FLAGS = {
    "is_first_edition": "1st Edition",
    "is_shadowless": "Shadowless",
    "is_unlimited": "Unlimited",
}


def find_print_runs(printings: Printings) -> pl.DataFrame:
    """List each set's print runs, such as 1st Edition, as `set_id`, `run_name` and `printings`.

    A run is the printings with the same edition flags, or flags and variant, and must cover at
    least half of the set's card numbers.
    """
    group = ["set_id", "label"]
    numbers = pl.col("card_number").n_unique()
    words = [pl.when(flag).then(pl.lit(word)) for flag, word in FLAGS.items()]
    label, variant = pl.col("label"), pl.col("variant")
    plain_label = label.replace("", "Standard")
    broad_variants = variant.filter("broad_variant")

    def is_broad(within: list[str]) -> pl.Expr:
        """Test whether a printing's group has at least half of its set's card numbers."""
        return numbers.over(within) * 2 >= numbers.over("set_id")

    runs = (
        printings.with_columns(label=pl.concat_str(words, separator=" ", ignore_nulls=True))
        .with_columns(broad=is_broad(group), broad_variant=is_broad([*group, "variant"]))
        .with_columns(
            split=broad_variants.n_unique().over(group) >= 2,
            only_variant=broad_variants.first().over(group).fill_null(""),
        )
        .filter(pl.when("split").then("broad_variant").otherwise("broad"))
        .with_columns(
            part=pl.when("split").then(variant),
            run_name=pl.when(pl.col("split") & (variant != ""))
            .then(variant)
            .when(~pl.col("split") & (label == "") & (pl.col("only_variant") != ""))
            .then("only_variant")
            .otherwise(plain_label),
        )
        .group_by(*group, "part", "run_name")
        .agg(printings=pl.col("printing_id").sort())
    )
    name = pl.col("run_name")
    collides = (pl.len().over("set_id", "run_name") > 1) & (name != label) & (label != "")
    return runs.select(
        "set_id",
        pl.when(collides).then(label + " " + name).otherwise(name).alias("run_name"),
        "printings",
    )
