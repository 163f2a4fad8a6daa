"""Takes a source into the home, and works out from which day that changes each set."""
