"""History and live data to costs. No database."""
