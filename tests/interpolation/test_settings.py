import json

import click
import numpy as np
import pytest
from click.testing import CliRunner

import stdb
from stdb.cli import options
from stdb.interpolation.kriging import KrigingField
from stdb.interpolation.settings import OPTIONS, Method, Option
from tests.interpolation.made_up import field_of, scattered

TAGS = Option("tag", "A tag.", repeatable=True)
SWITCH = Option("switch", "A switch.", bool)


@pytest.fixture
def more_options(monkeypatch):
    for option in (TAGS, SWITCH):
        monkeypatch.setitem(OPTIONS, option.name, option)


def test_repeatable_and_boolean_options_survive_json(more_options):
    method = Method(tag=["a", "b"], switch=True)
    assert (method.tag, method.switch) == (("a", "b"), True)
    assert {Method(**json.loads(json.dumps(method.options)))} == {method}
    assert Method(tag="ab").tag == ("ab",)
    assert Method(tag=[], switch=False) == Method()


@pytest.mark.parametrize(
    ("line", "given"),
    [("", {}), ("--tag a --switch --tag b", {"tag": ("a", "b"), "switch": True})],
)
def test_repeatable_and_boolean_options_become_flags(line, given):
    flags = {f"--{option.name}": options._flag(option) for option in (TAGS, SWITCH)}
    command = click.command("try")(options.group("method", flags)(lambda method: method))
    assert CliRunner().invoke(command, line, standalone_mode=False).return_value == given


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"neighbors": 2.5}, "must be a whole number"),
        ({"neighbors": 0}, "must be positive"),
        ({"power": "2"}, "must be a finite number"),
        ({"time_scale": np.inf}, "must be a finite number"),
        ({"variogram": 3}, "must be text"),
        ({"drift": "x"}, "must be one of z, t"),
        ({"neighbours": 3}, "unknown option 'neighbours'"),
    ],
)
def test_bad_options_are_named(given, cause):
    with pytest.raises(stdb.StdbError, match=cause):
        field_of(scattered(), method="auto", **given)


def test_a_choice_that_the_release_stored_is_found():
    points = stdb.PointRelation(x=[0, 1, 0], y=[0, 0, 1], value=[1, 2, 3])
    points.fits["auto dda07efa428ec85732d4da77907be11d150dc83c7fa4705ff9f792eb48be199a"] = (
        '{"options": {"method": "idw", "power": 7}, "reason": "it was stored"}'
    )
    given = {"time_scale": 2.0, "outside": "null", "power": 3, "neighbors": 2}
    assert stdb.interpolate(points, method="auto", **given).settings["power"] == 7


def test_a_field_with_no_leave_one_out_is_fitted_again(monkeypatch):
    points = stdb.PointRelation(**scattered(count=15))
    (quick,) = stdb.validate(points, method="kriging", scheme="loo").results
    monkeypatch.delattr(KrigingField, "leave_one_out")
    (slow,) = stdb.validate(points, method="kriging", scheme="loo").results
    np.testing.assert_allclose(slow.estimates, quick.estimates)
