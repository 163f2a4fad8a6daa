"""The work of each asset (load, calculate, save) and what is out of date. No Dagster."""
