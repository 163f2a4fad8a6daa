"""What `verify` compares. Each check gives the first difference of each index."""
