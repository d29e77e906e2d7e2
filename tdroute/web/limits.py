"""What one request may ask, how many may wait, and for how long. docs/reference/http.md states these."""

WORKING_REQUESTS = 8  # short questions, in each worker
WORKING_HEAVY, WORKING_TILES, WORKING_WRITES = 2, 2, 4
WAITING_REQUESTS = 120  # in each queue
SHORT_COORDINATES = 10
CONNECTIONS = 900  # of each worker; a process may usually have 1,024 files open
PIPELINED_REQUESTS = 1000  # sent on one connection before their turn
STALL_SECONDS = 15
TRANSFER_SECONDS = 300
QUESTION_SECONDS = 300
HEALTH_SECONDS = 5
GRACE_SECONDS = 10  # for the open requests of a server that is told to stop
HEAD_BYTES = 128 * 2**10
QUESTION_BYTES = 512 * 2**10
BODY_BYTES = 8 * 2**20
ROWS = 20_000
ROUTE_COORDINATES = 200
MATCH_COORDINATES = 3000
TABLE_SIDE = 1000
NEAREST = 100
ALTERNATIVES = 5
CONTOURS, CONTOUR_MINUTES, CONTOUR_METRES = 8, 180, 300_000
DEPARTURES = 300
