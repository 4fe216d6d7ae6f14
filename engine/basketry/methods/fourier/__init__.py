"""Convolution by FFT (Leentvaar and Oosterlee), for Black-Scholes and jump models on a few assets."""
