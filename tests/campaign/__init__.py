"""A differential campaign: random models on which every way of computing must agree."""
