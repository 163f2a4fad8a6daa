"""Refuses a draft delivery, or warns of it, where its valid rows may still be a mistake."""
