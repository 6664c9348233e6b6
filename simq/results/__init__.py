"""What all results share.

A result describes itself once, as a `Summary` of tables and notes and as named plots. The terminal, `repr`,
Jupyter and the HTML report all render that one description.
"""
