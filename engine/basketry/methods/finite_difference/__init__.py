"""Finite differences on stretched grids, for any diffusion model and any contract of a few dimensions."""
