"""Finds the problems in a home that need a person's attention, and sends alerts about them."""
