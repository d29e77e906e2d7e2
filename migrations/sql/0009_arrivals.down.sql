DROP FUNCTION tdroute._changes, tdroute._note_arrival;
DROP TABLE tdroute.arrival, tdroute.bundle;
ALTER TABLE tdroute.change DROP is_logged;
