"""Notes, barriers on dates and issuer calls: timelines whose events look at the worst or the best of a few assets."""
