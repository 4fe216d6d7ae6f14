"""Formulas under Black-Scholes and Merton's jumps. `auto` takes them where they apply; no request can name them."""
