"""Finding a set's print runs from its printings, with no logic for any particular set."""

import polars as pl

FLAGS = {
    "is_first_edition": "1st Edition",
    "is_shadowless": "Shadowless",
    "is_unlimited": "Unlimited",
}


def find_print_runs(printings: pl.DataFrame) -> pl.DataFrame:
    """List each set's runs, by flags or variant, that have half its card numbers or more."""
    group = ["set_id", "label"]
    numbers = pl.col("card_number").n_unique()
    words = [pl.when(flag).then(pl.lit(word)) for flag, word in FLAGS.items()]
    label, variant = pl.col("label"), pl.col("variant")
    plain_label = label.replace("", "Standard")
    broad_variants = variant.filter("broad_variant")

    def is_broad(within: list[str]) -> pl.Expr:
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
