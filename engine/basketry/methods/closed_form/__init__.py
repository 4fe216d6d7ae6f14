"""Formulas for one asset under Black-Scholes. `auto` takes them where they apply; no request can name them."""
