"""Fair values from sales."""
