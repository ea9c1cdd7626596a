"""Show a result: the HTML page and the CSV export."""
