"""The index pages and the JSON API. They only read, and never import Dagster."""
