"""A module for each topic, whose `marks()` measures it."""
