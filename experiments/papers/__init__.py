"""The five papers that simq implements, with their printed numbers recomputed.

Each paper's module yields `Row`s that need no simulation, and `Trial`s that do. A row holds a computed
value against the printed one. Where the paper is known to be off, it holds it against a value found
by other code instead, so that every row can fail. The printed numbers are in `data/`.
"""
