"""The column allowed_uses."""

import polars as pl

from tdroute.formats.cells import Cells

_CARS = r"(?i)\b(all|any|auto|autos|automobile|cars?|sov|vehicles?|motor_?vehicles?|drive)\b"


def allows_cars(cells: Cells) -> pl.Series:
    return cells.text("allowed_uses").str.contains(_CARS).fill_null(True)
