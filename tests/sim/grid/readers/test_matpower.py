import cmath
import math
from pathlib import Path

import pytest

from feederloop.sim.grid.flow import flow
from feederloop.sim.grid.readers import load_feeder
from tests.sim.grid.nodal import nodal_flow
from tests.sim.grid.refusals import assert_refused

CASE = """function mpc = small
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
    7  3 0   0   0   0   1 1 0 33 1 1    1;
    2  1 1.5 0.5 0.1 0.8 1 1 0 11 1 1.1  0.9;
    30 1 2   1   0   0   1 1 0 11 1 1.1  0.9;
    4  1 -1  0.2 0   0   1 1 0 11 1 1.04 0.96;
    % more buses
];
mpc.gen = [
    7 0 0 10 -10 1.02 100 1 10 0;
    % more generators
];
mpc.branch = [
    7  2 0.01 0.08 0    9 0 0 0.97 150 1;
    30 2 0.05 0.04 0.03 0 0 0 0    0   1;
    4  2 0.02 0.06 0.01 0 0 0 1.03 0   1;
    30 4 0.5  0.5  0    0 0 0 0    0   0;
    % more branches
];
"""
BRANCHES = [
    ("7", "2", 0.01 + 0.08j, 0, cmath.rect(0.97, math.radians(150))),
    ("30", "2", 0.05 + 0.04j, 0.03j, 1),
    ("4", "2", 0.02 + 0.06j, 0.01j, 1.03),
]
DRAWN = {
    "2": lambda v: 0.15 + 0.05j + (0.01 - 0.08j) * v**2,
    "30": lambda v: 0.2 + 0.1j,
    "4": lambda v: -0.1 + 0.02j,
}


@pytest.fixture
def case(tmp_path):
    def edited(*edits, text=CASE):
        for old, new in edits:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "small.m").write_text(text)
        return tmp_path / "small.m"

    return edited


def assert_solves_as(path, branches=BRANCHES, drawn=DRAWN, **sources):
    v_pu, loss = nodal_flow(branches, {"7": 1.02, **sources}, drawn)
    result = flow(path)
    assert result.v_pu == pytest.approx(v_pu, abs=1e-9)
    assert result.loss_kw == pytest.approx(10_000 * loss, rel=1e-7)


def test_charging_shunts_a_reversed_tap_and_a_150_degree_shift_match_a_nodal_solver(case):
    assert_solves_as(case())


def test_limits_ratings_and_voltage_levels_are_kept(case):
    feeder = load_feeder(case())
    at = feeder.index
    assert [feeder.grid.v_min_pu[at[bus]] for bus in ("30", "4")] == [0.9, 0.96]
    assert [feeder.grid.rating_kva[at[bus]] for bus in ("2", "30")] == [9000, math.inf]
    assert [feeder.base_kv[at[bus]] for bus in ("7", "4")] == [33, 11]


def test_what_is_dropped_or_approximated_is_listed(case):
    notes = "\n".join(load_feeder(case(text=CASE + "mpc.gencost = [2 0 0 2 1 0];")).notes)
    assert all(word in notes for word in ("branch_4 (30 to 4)", "phase shifts", "load_4", "gencost"))


def test_conversions_after_the_matrices_are_applied():
    path = Path(__file__).parents[4] / "examples" / "data" / "case7_valley.m"
    feeder = load_feeder(path)
    assert flow(feeder).load_kw == pytest.approx(520 + 310 + 440 + 280 + 150)
    assert (feeder.spec.lines[0].r_ohm, feeder.spec.transformers[0].r_pu) == (0.64, 0.012)


def test_loads_in_kva_are_split_by_a_power_factor(case):
    statements = """[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD] = idx_bus;
        pf = 0.8;
        mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf)) / 1e3;
        mpc.bus(:, PD) = mpc.bus(:, PD) * pf / 1e3;"""
    assert load_feeder(case(text=CASE + statements)).spec.loads[1].power_kva == pytest.approx(1.6 + 1.2j)


@pytest.mark.parametrize(
    "edits",
    [
        [("mpc", "grid")],
        [("mpc = small", "[baseMVA, bus, gen, branch] = small"), ("mpc.", "")],
        [(" 0 11 1 ", " 0 0 1 "), (" 0 33 1 ", " 0 0 1 ")],
        [("% more buses", "5 4 9 9 0 0 1 1 0 11 1 1.1 0.9"), ("% more branches", "4 5 1 1 0 0 0 0 0 0 1")],
        [("% more generators", "4 5 5 9 -9 1 100 0 9 0")],
        [("1.02 100 1", "1 100 0"), ("1 1 0 33", "1 1.02 0 33")],
    ],
    ids=[
        "another name",
        "version 1",
        "no baseKV",
        "isolated bus",
        "generator off",
        "slack without generator",
    ],
)
def test_other_ways_to_write_the_same_case_give_the_same_flow(case, edits):
    assert_solves_as(case(*edits))


def test_parallel_branches_are_merged_exactly_whichever_way_they_run(case):
    path = case(("% more branches", "2 30 0.02 0.09 0.01 0 0 0 0 0 1"))
    assert_solves_as(path, [*BRANCHES, ("2", "30", 0.02 + 0.09j, 0.01j, 1)])


def test_parallel_transformers_at_different_taps_keep_their_circulating_current(case):
    result = flow(case(("% more branches", "2 4 0.03 0.05 0.02 0 0 0 1.01 0 1")))
    v_pu, _ = nodal_flow([*BRANCHES, ("2", "4", 0.03 + 0.05j, 0.02j, 1.01)], {"7": 1.02}, DRAWN)
    assert result.v_pu == pytest.approx(v_pu, abs=1e-9)


def test_each_slack_bus_feeds_its_own_tree(case):
    path = case(
        ("% more buses", "8 3 0 0 0 0 1 1 0 20 1 1 1; 9 1 1 0 0 0 1 1 0 20 1 1.1 0.9"),
        ("% more generators", "8 0 0 10 -10 0.99 100 1 10 0"),
        ("% more branches", "8 9 0.1 0.1 0 0 0 0 0 0 1"),
    )
    branches = [*BRANCHES, ("8", "9", 0.1 + 0.1j, 0, 1)]
    assert_solves_as(path, branches, DRAWN | {"9": lambda v: 0.1}, **{"8": 0.99})


@pytest.mark.parametrize(("limits", "q_range"), [("0.6 -0.3", (-300, 600)), ("Inf -Inf", (-5000, 5000))])
def test_a_voltage_controlled_bus_becomes_an_inverter_at_its_filed_output(case, limits, q_range):
    path = case(("30 1 2", "30 2 2"), ("% more generators", f"30 1.2 0.4 {limits} 1.05 5 1 2 0"))
    assert_solves_as(path, drawn=DRAWN | {"30": lambda v: 0.08 + 0.06j})
    (inverter,) = load_feeder(path).spec.pv
    assert (inverter.q_range_kvar, inverter.follows_sun) == (q_range, False)


def test_a_generator_on_a_load_bus_is_a_fixed_injection(case):
    path = case(("% more generators", "30 1.2 0.4 0 0 1 5 1 2 0"))
    assert_solves_as(path, drawn=DRAWN | {"30": lambda v: 0.08 + 0.06j})
    assert not load_feeder(path).spec.pv


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0    0   0;", "0 0 1;", ["loop", "branch_2", "branch_3", 'branch_4 ("30" to "4")']),
        ("% more branches", "7 2 0.01 0.08 0 0 0 0 1 0 1", ["line 16", "different angles"]),
        ("1.03 0   1", "1.03 0 0", ["line 8", "island"]),
        ("30 2 0.05", "31 2 0.05", ["line 17", "no bus 31"]),
        ("30 2 0.05", "30 2 -0.05", ["line 17", "column r", "-0.05"]),
        ("30 1 2 ", "30 1 NaN ", ["line 7", "column Pd", "nan"]),
        ("30 1 2 ", "2 1 2 ", ["line 7", "duplicate"]),
        ("7  3", "7  1", ["no slack"]),
        ("1.02 100 1 10 0", "1.02", ["line 12", "6 numbers"]),
        ("1.02", "33", ["line 12", "33"]),
        ("mpc.baseMVA = 10;", "", ["mpc.baseMVA"]),
        ("mpc.version = '2';", "mpc = scale_load(2, mpc);", ["line 2", "scale_load"]),
    ],
)
def test_a_fault_is_refused_by_its_line(case, old, new, words):
    assert_refused(case((old, new)), *words)
