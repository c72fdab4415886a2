import numpy as np
import pytest

from feederloop.sim import InputError
from feederloop.studies.sweeps.axes import make_axes, parse_vary


@pytest.mark.parametrize(
    ("given", "values"),
    [
        ("1..3, 7", [1, 2, 3, 7]),
        ("0..10:5", [0, 5, 10]),
        ("-0.1..0.35:0.1", [-0.1, 0.0, 0.1, 0.2, 0.3]),
        ("2024-02-28..2024-03-01", ["2024-02-28", "2024-02-29", "2024-03-01"]),
        ("2026-01-01..2026-01-20:7", ["2026-01-01", "2026-01-08", "2026-01-15"]),
        ("5s,../a.csv,true", ["5s", "../a.csv", True]),
        ("\"a,b\",'12',Ann's,Bob's", ["a,b", "12", "Ann's", "Bob's"]),
        ('{bus="1,2",p_kw=5},[1,2]', [{"bus": "1,2", "p_kw": 5}, [1, 2]]),
        (range(2), [0, 1]),
        (np.linspace(0, 1, 3), [0.0, 0.5, 1.0]),
    ],
)
def test_values_are_read_as_people_write_them(given, values):
    assert repr(make_axes({"key": given})["key"]) == repr(values)


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ("", "a value is missing"),
        ("1,,2", "a value is missing"),
        ("3..1", "empty"),
        ("1..3:0", "empty"),
        ("0..1.5", "needs a step"),
        ("1..2026-01-01", "no range"),
        ("2026-02-30..2026-03-02", "no range"),
        ("0,5,0,7", "0 is given twice"),
        ("1..999999999999", "over the limit"),
        ([], "no values"),
        (5, "not a list"),
    ],
)
def test_bad_values_are_refused(given, said):
    with pytest.raises(InputError, match=said):
        make_axes({"key": given})


def test_a_grid_is_refused_for_its_size_before_it_is_made():
    with pytest.raises(InputError, match="1,000,000,000 cases"):
        make_axes({"a": "1..1000", "b": "1..1000"}, seed="1..1000")


def test_a_key_is_varied_once():
    with pytest.raises(InputError, match="varied twice"):
        parse_vary(["a=1", "a =2"])
    with pytest.raises(InputError, match="varied twice"):
        make_axes({"seed": "1,2"}, seed="3")
