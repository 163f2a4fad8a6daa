"""The last thing that a run does: it stores final days and the logs under a new manifest."""

from pathlib import Path
from tempfile import TemporaryDirectory

from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.steps.backlog import Plan
from tcg_indices.steps.final.finalizing import finalize, update_final_through
from tcg_indices.steps.final.logs import copy_logs, restore_holds
from tcg_indices.steps.final.retired import sync_retired_indices
from tcg_indices.steps.open_holds import end_corrected_holds
from tcg_indices.steps.workspace import Rehearsal, Workspace


def recover_holds(workspace: Workspace) -> None:
    """Restore to the database any holds that the home's files have and it lacks.

    A new or restored database needs them before any level is computed.
    """
    if (inputs := workspace.inputs()).manifest.logs:
        with workspace.writing() as connection:
            restore_holds(connection, inputs)


def finish_run(workspace: Workspace, plan: Plan) -> bool:
    """End a run: make old days final, end corrected holds, and copy the logs to the home's files.

    It commits a manifest, and returns whether any hold ended. It does nothing in a dry run, or if
    the database is another home's.
    """
    is_ours = plan.facts.get("home_id") == plan.manifest.home_id
    if isinstance(workspace, Rehearsal) or not is_ours:
        return False
    with TemporaryDirectory(prefix="tcg-indices-") as scratch:
        draft = Draft(plan.inputs, Path(scratch))
        finalize(draft, plan, workspace.reading)
        with workspace.writing() as connection:
            ended = end_corrected_holds(connection, plan)
            sync_retired_indices(connection, draft)
            copy_logs(connection, draft)
        draft.commit()
        with workspace.writing() as connection:
            update_final_through(connection, plan, draft.final_days)
    return ended.height > 0
