"""Laying GPS positions on the roads."""
