"""The HTTP service, its clusters and the command line."""
