"""Takes each table of a source into a draft delivery."""
