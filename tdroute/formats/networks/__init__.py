"""The readers of road networks. Each returns a `NetworkData`."""
