"""The one signature of each kernel, which is read from its annotations.

A call with other types, such as an int for a float or a read-only array, would compile the kernel again. Any test
that makes tdroute do so fails, and says which argument it was.
"""

from functools import cache
from typing import Any, get_args, get_origin, get_type_hints

import numba
import numpy as np

from tdroute.model.arrays import Index
from tdroute.service.compiling.kernels import Kernel

NumbaType = Any
# An array's annotation does not tell its axes. These arguments and fields have more than one.
AXES = {
    "Boxes.corners": 2,
    "Costs.incident_span": 2,
    "Costs.table": 2,
    "LinkModels.weights": 2,
    "Live.booked": 2,
    "Live.states": 2,
    "Live.weights": 2,
    "Metric.ticks": 2,
    "Near.ways": 2,
    "Period.dated": 2,
    "Period.dated_points": 2,
    "Period.pace": 2,
    "Period.week": 2,
    "Problem.legs": 3,
    "Sweep.labels": 2,
    "Sweep.scratch": 2,
    "Sweep.slots": 2,
    "Typical.columns": 2,
    "Typical.curves": 2,
    "_errors.readings": 2,
    "_put_earliest_first.contests": 2,
    "_recurse.choice": 2,
    "_recurse.overrun": 2,
    "_recurse.remaining": 2,
    "best_places.places": 2,
    "breaks_fifo.table": 2,
    "earliest.ends": 2,
    "earliest.starts": 2,
    "end_of.ways": 2,
    "fill_least_times.table": 2,
    "fill_rows.cells": 3,
    "follow.ends": 2,
    "follow.starts": 2,
    "goal_of.ways": 2,
    "least_between.ends": 2,
    "least_between.starts": 2,
    "pack.contests": 2,
    "pack.packed": 2,
    "seeds_of.ways": 2,
    "start_of.ways": 2,
    "visited_states.choice": 2,
}


def signature_of(kernel: Kernel) -> tuple[NumbaType, ...]:
    return tuple(parts_of(kernel.py_func).values())


@cache
def parts_of(owner: Any) -> dict[str, NumbaType]:
    """The arguments of a function, or the fields of a named tuple."""
    annotations = {f"{owner.__name__}.{name}": kind for name, kind in get_type_hints(owner).items() if name != "return"}
    return {name: _type_of(annotation, AXES.get(name, 1)) for name, annotation in annotations.items()}


def _type_of(annotation: Any, axes: int) -> NumbaType:
    if hasattr(annotation, "_fields"):
        return numba.types.BaseTuple.from_types(list(parts_of(annotation).values()), annotation)
    if get_origin(annotation) is tuple:
        return numba.types.BaseTuple.from_types([_type_of(part, axes) for part in get_args(annotation)])
    if annotation == Index:
        return numba.uint32
    if get_args(annotation):  # an array, which names its elements alone or in a dtype
        element = get_args(annotation)[-1]
        return numba.types.Array(_type_of(next(iter(get_args(element)), element), axes), axes, "C")
    return numba.from_dtype(np.dtype(annotation))
