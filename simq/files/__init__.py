"""Reading what users write: model files, Kendall shorthand and measured data."""
