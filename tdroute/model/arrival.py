"""When the question that is being answered arrived. It must count every write that was acknowledged before that."""

from contextvars import ContextVar

# On `time.perf_counter`. It is None for a question that has not waited, which arrives as it is asked.
arrived_at: ContextVar[float | None] = ContextVar("arrived_at", default=None)
