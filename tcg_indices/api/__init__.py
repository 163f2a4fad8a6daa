"""What `tcg_indices` exports for notebooks. Import the names from there."""
