"""The work of each asset (load, calculate, save), and what is out of date. It uses no Dagster."""
