"""The description of a queue: immutable values that the engines and the solvers both read.

The public distribution classes check their parameters and delegate the numerics to a law in `laws`.
"""
