"""The Python API. It owns transactions and caches."""
