"""All use of Dagster's internals, each with its reason. The tests name any that a release moves."""

#: Capturing a step's output starts two `tail` processes, and hides the progress bars.
NO_COMPUTE_LOGS = ("dagster._core.storage.noop_compute_log_manager", "NoOpComputeLogManager")
