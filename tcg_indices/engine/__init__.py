"""Frames in, frames out. Knows members, prices and units, and no kind of market."""
