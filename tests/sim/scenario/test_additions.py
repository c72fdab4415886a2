import pytest

from feederloop.sim import InputError, load_scenario
from feederloop.sim.scenario.additions import scenario_feeder

IEEE13_LOAD_KW = 3266


def added(table, *entries, **changes):
    feeder = scenario_feeder(load_scenario("ieee13_day", {"add": {table: list(entries)}, **changes}))
    return getattr(feeder.spec, table)


def test_a_penetration_is_shared_among_the_loads_by_their_size():
    pv = added("pv", {"penetration": 0.5})
    assert sum(unit.p_kw for unit in pv) == pytest.approx(IEEE13_LOAD_KW / 2)
    assert {unit.bus: (unit.p_kw, unit.s_kva) for unit in pv}["633"] == pytest.approx((200, 220))


def test_a_penetration_with_a_size_sets_the_count():
    assert len(added("chargers", {"penetration": 0.1, "p_kw": 7})) == round(IEEE13_LOAD_KW * 0.1 / 7)


def test_named_buses_take_devices_in_turn():
    capacitors = added("capacitors", {"id": "bank", "buses": ["680", "652"], "count": 3, "q_kvar": 50})[2:]
    assert [(c.id, c.bus) for c in capacitors] == [("bank_1", "680"), ("bank_2", "652"), ("bank_3", "680")]


def test_a_larger_count_keeps_the_smaller_one_s_places_and_a_new_seed_does_not():
    few, many, reseeded = (
        added("chargers", {"count": n, "p_kw": 7}, seed=s) for n, s in ((20, 1), (40, 1), (20, 2))
    )
    assert many[:20] == few != reseeded


def test_grid_limits_replace_the_feeder_s():
    grid = scenario_feeder(
        load_scenario("ieee13_day", {"grid.v_max_pu": 1.03, "grid.substation_pu": 1.01})
    ).grid
    assert (set(grid.v_max_pu[1:]), set(grid.v_min_pu[1:]), grid.source_pu.tolist()) == (
        {1.03},
        {0.95},
        [1.01],
    )


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"bus": "6711", "p_kw": 5}, 'add.pv entry 1: there is no bus "6711". Did you mean "671"'),
        ({"p_kw": 5}, "does not say where"),
        ({"bus": "671", "p_kW": 5}, 'unknown key "p_kW". Did you mean "p_kw"'),
        ({"penetraton": 0.5}, 'unknown key "penetraton". Did you mean "penetration"'),
        ({"bus": "671", "p_kw": -5}, "p_kw: -5 is not allowed"),
        ({"count": 2, "penetration": 1}, "both a count and a penetration"),
        ({"bus": "671", "p_kw": 5, "id": "cap_611"}, 'duplicate id "cap_611"'),
    ],
)
def test_a_bad_addition_is_named(entry, message):
    with pytest.raises(InputError, match=message):
        added("pv", entry)
