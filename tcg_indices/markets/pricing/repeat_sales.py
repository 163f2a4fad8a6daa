"""The repeat-sales index of Bailey, Muth and Nourse (1963).

It is a check on the fair values, so it uses none of their code.
"""

import numpy as np
import polars as pl

from tcg_indices.domain.schemas import ATOM, Sales


def fit_monthly_index(sales: Sales) -> pl.DataFrame:
    """Fit a repeat-sales index: by `month`, the `log_level` that best explains price changes.

    `pairs` counts an atom's consecutive sales that begin or end in the month. Months that no chain
    of pairs links to the busiest month are left out.
    """
    month, price = pl.col("month"), pl.col("price")
    # An atom's sales in one month count as one. Else the change within months would be lost.
    pairs = (
        sales.group_by(*ATOM, month=pl.col("sold_on").dt.month_start())
        .agg(price.log().median())
        .sort("month", *ATOM)
        .select(bought=month.shift().over(ATOM), sold=month, change=price.diff().over(ATOM))
        .drop_nulls()
    )
    months = pl.concat([pairs["bought"], pairs["sold"]]).unique().sort().rename("month")
    bought, sold = (months.search_sorted(pairs[end]).to_numpy() for end in ("bought", "sold"))
    size, change = len(months), pairs["change"].to_numpy()

    # The normal equations of: change = level when sold − level when bought.
    links = np.zeros((size, size))
    np.add.at(links, (bought, sold), 1)
    links += links.T
    counts = links.sum(1)
    totals = np.bincount(sold, change, size) - np.bincount(bought, change, size)
    levels = np.linalg.lstsq(np.diag(counts) - links, totals)[0]

    is_joined = np.arange(size) == (counts.argmax() if size else 0)
    for _ in range(size):
        is_joined |= links[is_joined].any(0)
    return months.to_frame().with_columns(log_level=levels, pairs=counts).filter(is_joined)
