"""Rounds: the order of their stops, their deadlines, and following them as they are driven."""
