ALTER TABLE tdroute.network DROP key, DROP roads_edition, DROP week_edition;

CREATE TABLE tdroute.bundle (
    network_id integer NOT NULL REFERENCES tdroute.network ON DELETE CASCADE,
    kind text NOT NULL,
    part integer NOT NULL,
    content bytea NOT NULL,
    PRIMARY KEY (network_id, kind, part)
);
ALTER TABLE tdroute.bundle ALTER content SET STORAGE EXTERNAL;
