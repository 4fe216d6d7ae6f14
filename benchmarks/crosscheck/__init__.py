"""Prices random requests from the whole format by every method that accepts them, and looks for faults."""
