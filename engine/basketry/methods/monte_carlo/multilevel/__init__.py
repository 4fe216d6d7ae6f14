"""Multilevel Monte Carlo (Giles, 2008) on the fused kernel, for contracts with no decisions.

The first level takes long steps on many Sobol paths. Each further level corrects it, by the difference that finer steps
or the true watching dates make on a few paths.
"""
