"""The loop over days, compiled by Numba. It is slow to import, so only pricing imports it."""
