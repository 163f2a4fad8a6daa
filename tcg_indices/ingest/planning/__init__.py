"""Decides how to read each sheet, from known layouts, the settings and guesses."""
