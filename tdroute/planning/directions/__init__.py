"""Routes as a driver is told them."""
