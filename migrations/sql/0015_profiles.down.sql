-- An older schema knows cars only, so a road that is closed to them stays closed at all hours.
INSERT INTO tdroute.schedule (network_id, hours, is_weekly, changes)
SELECT DISTINCT network_id, '24/7', true, '{0}'::integer[] FROM tdroute.link_rule
WHERE is_for_cars AND hours IS NULL AND cardinality(links) = 1 AND effect IN ('forbidden', 'slowed')
ON CONFLICT DO NOTHING;
UPDATE tdroute.link_rule SET hours = '24/7'
WHERE is_for_cars AND hours IS NULL AND cardinality(links) = 1 AND effect IN ('forbidden', 'slowed');
DELETE FROM tdroute.link_rule WHERE NOT is_for_cars OR effect = 'toll';
DELETE FROM tdroute.trip WHERE profile IS NOT NULL;
DELETE FROM tdroute.tree_set WHERE profile IS NOT NULL;
SET CONSTRAINTS ALL IMMEDIATE;
ALTER TABLE tdroute.link_rule DROP vehicles, DROP is_for_cars, DROP CONSTRAINT link_rule_effect_check,
    ADD CHECK (effect IN ('forbidden', 'ends only', 'slowed'));
ALTER TABLE tdroute.link DROP unpaved, DROP signs;
ALTER TABLE tdroute.tree_set DROP profile;
ALTER TABLE tdroute.trip DROP profile;
DROP TABLE tdroute.profile;
