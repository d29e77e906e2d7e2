"""Making a source's incidents match its file, all or nothing."""

import hashlib
from collections import Counter
from dataclasses import dataclass, field, replace

from tdroute.formats.tables.reading import Reading
from tdroute.jobs.incidents import declaring
from tdroute.loaded.incidents import laying
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.answers.reports import IncidentReport
from tdroute.model.errors import InvalidInput, counted, listed, quoted
from tdroute.model.incidents import Declaration, Feed, Laid
from tdroute.repository.costs import incidents
from tdroute.repository.database.server import Connection
from tdroute.repository.roads import networks


@dataclass
class FeedImport:
    feed: Feed
    source: str
    allow_empty: bool
    reading: Reading
    _counts: Counter[str] = field(default_factory=Counter)
    _unfit: dict[str, str] = field(default_factory=dict)

    def run(self, connection: Connection, network: networks.NetworkRow, roads: Roads) -> IncidentReport:
        feed = self.feed
        self._counts = Counter()  # this may be a second attempt
        self._unfit = dict(feed.unreadable)
        records = incidents.of_source(connection, network.id, self.source, list(feed.events))
        unlisted = {record.source_id: record for record in records}
        for number, (event_id, declared) in enumerate(feed.events.items()):
            self.reading.progress(f"placing incident {number + 1:,} of {len(feed.events):,}")
            outcome = self._store(connection, network, roads, event_id, declared, unlisted.get(event_id))
            self._counts[outcome] += 1
            if outcome != "outside":
                unlisted.pop(event_id, None)
        gone = [record for record in unlisted.values() if record.source_id not in feed.unreadable]
        self._withdraw(connection, gone, sum(record.is_open for record in records))
        return IncidentReport(
            format=feed.format,
            source=self.source,
            added=self._counts["added"],
            changed=self._counts["changed"],
            unchanged=self._counts["unchanged"],
            ended=self._counts["ended"],
            outside=self._counts["outside"],
            skipped=dict(Counter(feed.skipped.values())),
            unfit=self._unfit,
            **self.reading.summary(),
        )

    def _store(
        self,
        connection: Connection,
        network: networks.NetworkRow,
        roads: Roads,
        event_id: str,
        declared: Declaration,
        record: incidents.Record | None,
    ) -> str:
        """An event that its source has not changed is left alone, and so keeps what a dispatcher did to it."""
        digest = hashlib.sha256(repr(declared).encode()).hexdigest()[:24]
        if record and record.digest == digest:
            return "unchanged"
        if record and declared.timing.starts_at is None:
            declared = replace(declared, timing=replace(declared.timing, starts_at=record.declared.timing.starts_at))
        laid = declaring.prepare(connection, network, roads, declared)
        if declaring.names_unknown_link(connection, network.id, roads, declared):
            laid = Laid([], f"there is no link or segment {quoted(declared.location.link_id)}")
        if laid and laid.problem == laying.OUTSIDE:
            return "outside"
        if laid and not laid.stretches:
            self._unfit[event_id] = str(laid.problem)
            return "unfit"
        if laid and laid.problem:
            self.reading.warn(f"{quoted(event_id)} fits only in part: {laid.problem}")
        if record:
            incidents.replace(connection, record.id, declared, laid, digest)
            return "changed"
        incidents.add(connection, network.id, declared, laid, incidents.Origin(self.source, event_id, digest))
        return "added"

    def _withdraw(self, connection: Connection, gone: list[incidents.Record], open_count: int) -> None:
        ending = [record.source_id for record in gone if record.is_open]
        if not self.feed.is_whole:
            return self.reading.warn("the file is one page of several, so no incident was ended; fetch all as one")
        if ending and not len(self.feed) and not self.allow_empty:
            raise InvalidInput(
                f"the file lists no event, and would end {counted(len(ending), 'incident')} of the source "
                f"{quoted(self.source)}; if that is meant, add --allow-empty"
            )
        if 2 * len(ending) > open_count:
            self.reading.warn(
                f"ended {len(ending):,} of the source's {counted(open_count, 'incident')}: {listed(ending, 4)}"
            )
        for record in gone:
            if record.is_open or record.digest:
                incidents.withdraw(connection, record.id)
        self._counts["ended"] = len(ending)
