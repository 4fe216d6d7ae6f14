"""The public format: pydantic models of requests and results, and their refusals."""
