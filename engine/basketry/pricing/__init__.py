"""From a request to a result: choose a method, run its rounds, add the Greeks."""

from basketry.pricing.entry import plan_request, price, run_request, time_limit_of

__all__ = ["plan_request", "price", "run_request", "time_limit_of"]
