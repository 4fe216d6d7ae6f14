"""Durable jobs: their records, the SQLite store, and the queue that runs them."""
