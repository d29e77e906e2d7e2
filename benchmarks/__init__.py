"""Benchmarks and long fault runs. docs/performance.md says how to run them."""
