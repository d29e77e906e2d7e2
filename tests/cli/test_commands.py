"""The command line as a new user meets it."""

import pytest

from tests.helpers import LINKS


def test_the_demo_can_run_twice_and_spares_a_network_of_that_name(db, cli, folder):
    assert cli("demo").out == cli("demo").out
    cli("networks", "drop", "demo")
    db.import_network("demo", folder(links=LINKS + "a,A,B,1"))
    assert "you have a network called 'demo'" in cli("demo", status=1).err


@pytest.mark.parametrize(
    ("command", "status", "cause"),
    [
        ("route chian A C", 1, "unknown network 'chian'; the networks are 'chain'"),
        ("route chain A Z", 1, "unknown node 'Z'"),
        ("route chain A C --depart-at soon", 1, "cannot read the time 'soon'"),
        ("route chain A C --depart-at 07:00 --arrive-by 08:00", 1, "not both"),
        ("route chain A C --mode psychic", 2, "--mode"),
        ("route chain A", 2, "TO"),
        ("import n", 1, "give the PATH"),
        ("import n /no/such/folder", 1, "No such file"),
        ("import n . --timezone Copenhagen", 1, "Europe/Copenhagen"),
        ("trees add chain default --roots A", 1, "exists"),
        ("trees add chain mine --roots zones", 1, "has no zones"),
        ("trees show chain A", 1, "no published run yet"),
        ("learn chain", 1, "no measurement"),
        ("backtest chain --from 2026-01-01 --until 2026-02-01", 1, "nothing was measured"),
        ("networks set chain --alpha 2", 1, "alpha must be"),
        ("db grant reader nobody-at-all", 1, "unknown role"),
        ("experiment --share 2", 1, "the share must be"),
    ],
)
def test_a_mistake_gets_one_line(chain, cli, command, status, cause):
    done = cli(*command.split(), status=status)
    assert (done.out, done.err.count("\n"), done.err[:7]) == ("", 1, "error: ")
    assert cause in done.err


def test_a_cycle_for_another_instant_warns_of_a_running_scheduler(chain, cli, sql):
    assert "scheduler" not in cli("recompute", "chain", "--at", "07:00").err
    sql("INSERT INTO tdroute.scheduler_lease (holder, expires_at, interval_seconds) VALUES ('x', now() + '1 h', 60)")
    assert "a scheduler is running" in cli("recompute", "chain", "--at", "07:00").err
