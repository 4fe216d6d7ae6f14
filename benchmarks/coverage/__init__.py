"""A module for each method, whose `STUDY` puts its error bars to the test."""
