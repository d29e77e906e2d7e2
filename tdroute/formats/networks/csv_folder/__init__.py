"""tdroute's own format: a folder of CSV files."""
