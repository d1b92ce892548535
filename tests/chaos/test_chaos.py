"""The short form of `python -m tests.chaos`."""

import pytest

from tests.chaos.checker import KINDS
from tests.chaos.run import BROKER_PROPERTIES, ROUND, Plan, draw_faults, run
from tests.support.broker import Broker

pytestmark = pytest.mark.xdist_group("chaos")


@pytest.fixture(scope="module")
def broker(java, tmp_path_factory):
    with Broker(tmp_path_factory.mktemp("chaos"), BROKER_PROPERTIES) as broker:
        yield broker


def test_faults_lose_and_repeat_nothing(broker, tmp_path, prefix):
    faults = ["freeze", "leave_and_join", "restart_broker", "restore_compacted"]
    figures = run(Plan(faults, journeys=3_000, journeys_a_second=300), broker, tmp_path, prefix)
    assert {kind: figures[kind] for kind in KINDS} == dict.fromkeys(KINDS, 0)
    assert figures["journeys"] >= 3_000
    assert figures["suppressed"] > 0
    assert figures["dead_letters"] > 0


def test_broken_transactions_are_found(broker, tmp_path, prefix):
    plan = Plan([], journeys=300, journeys_a_second=300, workers=1, module="tests.chaos.sabotage")
    assert run(plan, broker, tmp_path, prefix)["duplicated"] > 0


def test_a_seed_fixes_the_faults_and_all_kinds_occur():
    assert draw_faults(30, seed=1) == draw_faults(30, seed=1) != draw_faults(30, seed=2)
    assert sorted(draw_faults(30, seed=1)) == sorted(ROUND * 3)
