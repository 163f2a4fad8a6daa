"""Follows a plan from raw cells to typed rows. It guesses nothing, and knows no program."""
