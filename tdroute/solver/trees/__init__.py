"""Whole trees of fastest paths, and their stored form."""
