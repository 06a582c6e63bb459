"""The outer loop, with controls that the tests bring."""

import pytest

import launch
from agents.controls import CONTROLS
from common.protocol.options import Options
from coordinator.controls import MAX_ADJUSTMENTS
from tests.batch.reference import case_named, changed, within_limits
from tests.solver.test_solver import LOADS, assert_solves


@pytest.fixture
def plug_in(monkeypatch):
    def plug_in(control):
        monkeypatch.setitem(CONTROLS, "test's loads", control)
        monkeypatch.setattr(Options, "controls", ("test's loads", "reactive limits"))

    return plug_in


def test_controls_act_in_their_order_until_none_does(plug_in):
    def raise_loads_once(schedule, state):
        if (schedule.power[:, :2] != schedule.network.load).any():
            return None
        return schedule.changed(power=schedule.power * (1.2, 1.2, 1))

    plug_in(raise_loads_once)
    case = changed(case_named("case118"))
    case.bus[:, LOADS] *= 1.2
    assert_solves(launch.solve("case118", regions=3), case, within_limits)


def test_a_control_that_never_rests_meets_the_cap(plug_in, small_cases):
    plug_in(lambda schedule, state: schedule.changed())
    with pytest.raises(
        launch.NotConvergedError, match=f"loads still change after {MAX_ADJUSTMENTS}"
    ):
        launch.solve(small_cases / "two_areas.m")
