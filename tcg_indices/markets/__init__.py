"""What the engine is fed: which indices exist, and their prices and units."""
