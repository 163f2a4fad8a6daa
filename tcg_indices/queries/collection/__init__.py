"""What a collection is worth, today and through time. Nothing of it is stored."""
