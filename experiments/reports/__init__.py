"""Any result as one offline HTML page, and its plots as image files."""
