"""The home's files: the stored inputs under their manifest, and what the steps derive from them."""
