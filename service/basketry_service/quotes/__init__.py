"""Small prices without the trip through Dask's scheduler: solved in the service when alone, else batched to workers."""
