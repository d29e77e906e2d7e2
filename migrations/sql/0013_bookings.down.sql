DROP VIEW tdroute.booking;
DROP TRIGGER unbook_trip ON tdroute.trip;
DROP FUNCTION tdroute._add_load, tdroute._book, tdroute._cancel_booking, tdroute.cancel_booking, tdroute._unbook_trip,
    tdroute._booked_routes, tdroute._booked_load, tdroute._booked_queue, tdroute._new_load, tdroute._with_bookings;
DROP TABLE tdroute.booked_route, tdroute.booked_load;
ALTER TABLE tdroute.network DROP guided_share, DROP max_gap_seconds;
ALTER TABLE tdroute.link DROP lanes, DROP capacity_vph;
ALTER TABLE tdroute.trip DROP booked;
ALTER TABLE tdroute.trip_answer DROP gap;
ALTER TABLE tdroute.outlook DROP lean;
ALTER TABLE tdroute.link_lesson DROP quiet;
