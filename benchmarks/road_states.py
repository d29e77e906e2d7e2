"""What publishing `link_state` adds to a cycle, and how long reading it takes beside `link_cost` for each link."""

import argparse
import statistics
from datetime import timedelta

import psycopg

import tdroute
from benchmarks import common, networks
from tdroute.service import private_access

_BY_FUNCTION = "SELECT link_id, tdroute.link_cost(network, link_id, %s), geometry FROM tdroute.network_link"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network")
    with common.scratch_server() as url, tdroute.connect(url) as db, psycopg.connect(url, autocommit=True) as sql:
        network = db.import_network("n", networks.load(parser.parse_args().network, 100))
        cycles, parts = [], []
        for minute in range(5):
            moment = common.RUSH_HOUR + timedelta(minutes=minute)
            cycles.append(common.seconds(network.recompute, moment))
            parts.append(common.seconds(private_access.publish_link_states, network, moment.timestamp() + 30))
        cycle, part = statistics.median(cycles), statistics.median(parts)
        print(f"link_state takes {part:.3f} s of a cycle of {cycle:.2f} s")
        by_view = common.seconds(lambda: sql.execute("SELECT * FROM tdroute.link_state").fetchall())
        by_function = common.seconds(lambda: sql.execute(_BY_FUNCTION, [moment]).fetchall())
        count = common.scalar(sql, "SELECT count(*) FROM tdroute.link_state")
        print(f"Reading its {count:,} rows takes {by_view:.2f} s, and link_cost for each {by_function:.1f} s")


if __name__ == "__main__":
    main()
