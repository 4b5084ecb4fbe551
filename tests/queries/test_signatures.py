"""Arguments in the wrong places, and empty answers."""

import pytest

from tests.support import CASES

BURNT = CASES / "burnt.csv"


def test_a_time_in_the_place_of_y_is_refused_with_the_forms(cli):
    asked = "A(area<x,y>) :- burnt({}), t in 1999."
    refusal = cli("query", BURNT, "-e", asked.format("x,y,t"), code=1).stderr
    assert "x, y and t are in the wrong places" in refusal
    assert "taken as burnt(id, x, y)" in refusal
    assert "burnt(id, x, y, year)" in refusal
    right = cli("query", BURNT, "-e", asked.format("_,x,y,t"))
    assert float(right.rows[0]["area"]) == 16
    assert "taken as" not in right.stderr


@pytest.mark.parametrize(
    ("atom", "said"),
    [("burnt(i,y,x)", "neither x nor y"), ("burnt(i,t,b)", "t is in the place of x")],
)
def test_names_that_may_be_meant_get_a_note(cli, atom, said):
    found = cli("query", BURNT, "-e", f"A(i) :- {atom}.")
    assert found.rows == [{"i": "1"}]
    assert said in found.stderr


@pytest.mark.parametrize("target", ["corn.gpkg", "corn.mlpq"])
def test_an_empty_answer_shows_the_form_that_works(cli, tmp_path, target):
    square = '"POLYGON ((0 0, 1 0, 1 1, 0 1, 0 0))"'
    (tmp_path / "corn.csv").write_text(f"id,WKT\n31109,{square}\n")
    (tmp_path / "years.csv").write_text("id,year,yield\n31109,2000,100\n31109,2010,120\n")
    fitted = "--table", "years.csv", "--key", "id", "--to", "constraints", "--fit", "linear"
    cli("convert", "corn.csv", target, *fitted)
    empty = cli("query", target, "-e", "A(a) :- corn(31109, 2030, a).")
    assert not empty.rows
    assert "A is empty; the arguments are taken as corn(id, x, y)" in empty.stderr
    assert "write corn(id, _, _, year, yield)" in empty.stderr
    right = cli("query", target, "-e", "A(a) :- corn(31109, _, _, 2030, a).")
    assert float(right.rows[0]["a"]) == 160
    assert "empty" not in right.stderr
