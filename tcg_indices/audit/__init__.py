"""Explaining and replaying what is published, from the stored rows alone."""
