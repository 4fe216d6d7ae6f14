"""Market data in years and arrays: day counts and curves."""
