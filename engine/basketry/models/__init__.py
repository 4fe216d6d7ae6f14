"""The dynamics of a market under the pricing measure, and their shifts."""
