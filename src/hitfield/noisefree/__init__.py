"""Deterministic solvers: `limit` for the schemes and `solve` for the continuous-time model.

Both work with distribution functions, in units where T = 1 and the volatility is 1.
"""
