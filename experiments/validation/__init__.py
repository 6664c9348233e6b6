"""Hold a simulation against the exact solution, or against a user's own values.

`targets` lists what is to be compared. `verdict` gives each comparison a part of one error budget, so that a
correct model rarely fails however many there are, and asks whether the run could have seen a real difference.
"""
