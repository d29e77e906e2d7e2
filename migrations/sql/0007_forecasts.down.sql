DROP VIEW tdroute.suspect_measurement;
DROP FUNCTION tdroute._judged, tdroute._is_far, tdroute._remaining, tdroute._weight, tdroute._on_the_day;
DROP TABLE tdroute.drift, tdroute.outlook, tdroute.forecast_model, tdroute.link_lesson, tdroute.holiday;
DELETE FROM tdroute.change WHERE kind = 'outlook';
ALTER TABLE tdroute.change DROP is_surveyed, DROP CONSTRAINT change_kind_check,
    ADD CHECK (kind IN ('structure', 'costs', 'incidents', 'measurements'));
ALTER TABLE tdroute.measurement_history DROP is_stated;
ALTER TABLE tdroute.network DROP holidays;
