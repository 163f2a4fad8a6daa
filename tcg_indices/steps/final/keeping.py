"""The last thing that a run does: it stores final days and the logs under a new manifest."""

from pathlib import Path
from tempfile import TemporaryDirectory

from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.steps.backlog import Plan
from tcg_indices.steps.final.finalizing import finalize, show_final_days
from tcg_indices.steps.final.logs import copy_logs, restore_holds
from tcg_indices.steps.final.retired import keep_retired
from tcg_indices.steps.open_holds import end_corrected_holds
from tcg_indices.steps.workspace import Rehearsal, Workspace


def recover_holds(workspace: Workspace) -> None:
    """Give a new or restored database the holds, before any level is computed for it."""
    if (inputs := workspace.inputs()).manifest.logs:
        with workspace.writing() as connection:
            restore_holds(connection, inputs)


def keep_published(workspace: Workspace, plan: Plan) -> bool:
    """End the holds that were corrected, make days final, and copy both to the home's files.

    Return whether any hold was ended.
    """
    is_ours = plan.facts.get("home_id") == plan.manifest.home_id
    if isinstance(workspace, Rehearsal) or not is_ours:
        return False
    with TemporaryDirectory(prefix="tcg-indices-") as scratch:
        draft = Draft(plan.inputs, Path(scratch))
        finalize(draft, plan, workspace.reading)
        with workspace.writing() as connection:
            ended = end_corrected_holds(connection, plan)
            keep_retired(connection, draft)
            copy_logs(connection, draft)
        draft.commit()
        with workspace.writing() as connection:
            show_final_days(connection, plan, draft.final_days)
    return ended.height > 0
