"""Estimates of the far tails, P(W > t) ~ K1 exp(-xi t) and P(arrival finds at least m) ~ K eta^m.

The rates are known exactly; the constants need the whole steady state, which only small models give.
Two estimators reach any size. `slope` fits a line to the simulated log tail, as Neuts and Takahashi
(1981) propose. `flux` needs no tail at all: a function H of the state is a martingale while every server
is busy (`harmonic`), so what of it flows out to infinity can be counted where the last server fills.
Weighting the dynamics by H makes the queue grow, which gives rare waits directly (`sampling`).
"""
