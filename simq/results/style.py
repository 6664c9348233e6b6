"""Plot colours, from Okabe and Ito's colour-blind-safe palette, and the figure size."""

SIMULATED = "#0072B2"
EXACT = "#222222"
ASYMPTOTE = "#D55E00"
HIGHLIGHT = "#E69F00"
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#222222")
BAND_ALPHA = 0.25
FIGURE_SIZE = (6.4, 4.0)
