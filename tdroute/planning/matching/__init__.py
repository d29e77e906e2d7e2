"""Laying traces and segments on the roads."""
