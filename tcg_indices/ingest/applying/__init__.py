"""Follows a plan to turn raw cells into typed rows. It makes no guesses of its own."""
