"""Plans each sheet from a known layout, the settings and guesses. All guessing is here."""
