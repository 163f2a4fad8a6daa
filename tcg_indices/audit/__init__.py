"""Explains and verifies what is published, by replaying it from the stored rows."""
