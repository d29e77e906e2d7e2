"""`tdroute run`: the loop of cycles, the work beside it, and its use of a Dask cluster."""
