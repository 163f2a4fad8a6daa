"""Failures that a person can act on: a message, in the UI and in the terminal, with no stack."""

from collections.abc import Iterator
from contextlib import contextmanager

import dagster as dg

from tcg_indices.domain.errors import UserError
from tcg_indices.pipeline.compat.run_records import CheckFailed
from tcg_indices.pipeline.compat.stacks import hide_stacks_of
from tcg_indices.steps.driver import SomeFailed


class Refused(dg.Failure):
    """A failure of a Dagster step that is shown as a message alone, and is not retried."""

    def __init__(self, description: str) -> None:
        super().__init__(description, allow_retries=False)


class PartlyFailed(Refused):
    """Some of an asset's markets or groups failed. Work that needs only the others can go on."""

    def __init__(self, asset: str, description: str) -> None:
        super().__init__(description)
        self.asset = asset


hide_stacks_of(Refused, PartlyFailed, CheckFailed)


@contextmanager
def fail_plainly(asset: str = "") -> Iterator[None]:
    """Turn a `UserError` in the block into a Dagster failure that shows no stack."""
    try:
        yield
    except SomeFailed as error:
        raise PartlyFailed(asset, str(error)) from None
    except UserError as error:
        raise Refused(str(error)) from None
