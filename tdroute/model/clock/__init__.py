"""Instants, time zones, holidays and hours."""
