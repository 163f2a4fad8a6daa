"""Limits each member's weight in an index to a cap."""

import polars as pl


def with_capped_weights(
    sizes: pl.DataFrame, cap: float, by: list[str], others: pl.Expr | float = 0.0
) -> pl.DataFrame:
    """Sort by `size`, largest first, and add its share of its `by` group as `capped_weight`.

    No weight exceeds `cap`, unless the group is `too_few_for_cap` and gets equal weights. `others`
    is the total size of members that are not among the rows, all too small to reach the cap.
    """
    # Repeated capping always ends with the k largest at the cap and the rest in proportion, for the
    # smallest k that leaves the next largest within it. So k is found by one sort, with no rounds.
    size = pl.col("size")
    positive = (size > 0).sum().over(by)
    larger = pl.int_range(pl.len()).over(by)
    # What a unit of size weighs if all larger rows are at the cap and this one is not.
    scale = (1 - larger * cap) / (size.cum_sum(reverse=True).over(by) + others)
    fits = (size > 0) & (size * pl.col("_scale") <= cap * (1 + 1e-12))
    return (
        sizes.sort("size", descending=True, maintain_order=True)
        .with_columns(_scale=scale, too_few_for_cap=positive * cap < 1 - 1e-12)
        .with_columns(
            capped_weight=pl.when(size == 0)
            .then(0.0)
            .when("too_few_for_cap")
            .then(1 / positive)
            .otherwise((size * pl.col("_scale").filter(fits).first().over(by)).clip(None, cap))
        )
        .drop("_scale")
    )


def with_cap_factors(
    sizes: pl.DataFrame, cap: float, by: list[str], others: pl.Expr | float = 0.0
) -> pl.DataFrame:
    """Add the columns of `with_capped_weights`, and each row's cap `factor`.

    That is its capped weight over its uncapped one, scaled so that each group's largest is 1.
    """
    ratio = pl.when(pl.col("size") > 0).then(pl.col("capped_weight") / pl.col("size"))
    factor = (ratio / ratio.max().over(by)).fill_null(1.0)
    # Uncapped members differ from 1 only by rounding, which would read as a change of units.
    return with_capped_weights(sizes, cap, by, others).with_columns(
        factor=pl.when(factor > 1 - 1e-14).then(1.0).otherwise(factor)
    )
