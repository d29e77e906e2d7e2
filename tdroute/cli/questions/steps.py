"""The table that `tdroute route --steps` prints."""

from tdroute.cli import output
from tdroute.model.answers.steps import Step


def print_steps(steps: list[Step]) -> None:
    """Columns that no step fills are left out."""
    rows = [_row(step) for step in steps]
    if rows:
        columns = [name for name in rows[0] if any(row[name] is not None for row in rows)]
        output.print_table(columns, [[row[name] for name in columns] for row in rows])


def _row(step: Step) -> dict[str, object]:
    way = f"exit {step.roundabout_exit}" if step.kind == "roundabout" and step.roundabout_exit else step.modifier
    return {
        "step": f"{step.kind} {way or ''}".strip(),
        "street": step.name,
        "ref": step.ref,
        "exits": step.exits,
        "towards": step.destinations,
        "lanes": "".join("^" if lane["valid"] else "." for lane in step.lanes) or None,
        "classes": step.classes or None,
        "metres": round(step.length_m),
        "seconds": step.travel_time,
    }
