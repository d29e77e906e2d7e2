"""The roads in memory: their graph, shapes and indexes."""
