"""The combination technique on the rotated Black-Scholes equation, after Reisinger and Wittum."""
