"""The UI plots an asset's latest 120 partitions. Dagster counts those back from today even where
the partitions have an end, so a home of past data would have empty plots."""

from typing import Any

import dagster as dg
from dagster._core.definitions.partitions.context import PartitionLoadingContext


def page_back_from_the_end() -> None:
    """Patch Dagster to list the latest partitions from their end date, if that is before today."""
    page = dg.TimeWindowPartitionsDefinition.get_paginated_partition_keys

    def get_page(self: Any, context: PartitionLoadingContext, *more: Any, **options: Any) -> Any:
        if self.end and self.end < context.effective_dt:
            context = context.updated(effective_dt=self.end, dynamic_partitions_store=None)
        return page(self, context, *more, **options)

    dg.TimeWindowPartitionsDefinition.get_paginated_partition_keys = get_page  # type: ignore[method-assign]
