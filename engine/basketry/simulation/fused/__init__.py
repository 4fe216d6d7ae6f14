"""The fused path kernel: noise, correlation, steps and events run over blocks of paths in compiled code.

`grid` lays a timeline on time steps, `plan` turns that and a market into arrays, `forward` runs them, and `reverse`
gives the derivative by every one of those arrays. Nothing is compiled for a request: events run as a `tape`.
"""
