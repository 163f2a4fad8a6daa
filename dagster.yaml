# For `dagster dev` in this checkout. A home has its own instance, which `tcg-indices ui` opens.
telemetry:
  enabled: false
nux:
  enabled: false
concurrency:
  runs:
    max_concurrent_runs: 1
