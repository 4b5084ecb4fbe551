"""Fuzz queries: ``python -m fuzz.queries -max_total_time=60`` (needs atheris).

Any text gives an answer that can be written, or a `StdbError`. Mutations swap whole words as well
as bytes, so that many queries parse and reach the engine.
"""

import contextlib
import random
import re
import sys
import tempfile
import warnings
from pathlib import Path

import atheris
import numpy as np
import shapely

with atheris.instrument_imports(include=["stdb.queries", "stdb_formats.mlpq"]):
    import stdb.queries.sql.statements
    from stdb.queries.query import run_query
    from stdb.storage.mlpq import mlpq_text
    from stdb.storage.opening import read_all
    from stdb_formats.notes import quietly

SEEDS = (
    "Q(id, area<x, y>) :- lawn(id, x, y), not zones(_, x, y), x + y < 9.",
    "Q(n, count(*), avg(w)) :- zones(n, x, y), sites(x, y, t, w), t in 1999.",
    "R(0). R(b) :- R(a), b = a + 1, b <= 5. Q(MAX(a), sum(a)) :- R(a), a != 2.",
    "R(x) :- gate(_, x, _). R(y) :- R(x), y > x / 2, y < x, y > 2. Q(length<x>) :- R(x).",
    "Q(x, y) :- surface(x, y, 1999-02-01, w), w > 2, buffer(gate, 3, x, y).",
    "Q(n, avg(w), MIN(w)) :- zones(n, x, y), surface(x, y, 1999-02-01, w).",
    "Q(t, v) :- cart(_, x, y, t), path(_, x, y), v = |x - 2| * t^2.",
    'Q(n, d) :- keeper(g, n, h), gate(g, x, y), d = distance(zones, x, y), n != "a".',
    "Q(volume<x, y, t>, sum_max(x)) :- cart(_, x, y, t), not lawn(1, x, y).",
    "Q(area<x, y>) :- path(_, a, b), sqrt((x - a)^2 + (y - b)^2) <= 1.",
    "Q(id, t, w) :- cells(id, x, y, t, w), gate(_, x, y), w >= 1.5.",
    "SELECT k.name, count(*) AS n FROM keeper k LEFT JOIN gate g ON k.id = g.id "
    "GROUP BY 1 HAVING n > 0 ORDER BY n DESC LIMIT 3",
    "SELECT id, area(x, y) FROM zones WHERE x < 5 OR y IN (1, 2) GROUP BY id",
    "SELECT x, (SELECT max(value) FROM sites b WHERE b.t < a.t) FROM sites a "
    "WHERE value >= ALL (SELECT id FROM keeper) AND NOT EXISTS (SELECT * FROM gate)",
    "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 4) "
    "SELECT i FROM n EXCEPT SELECT CASE WHEN name LIKE 'O%' THEN id END FROM keeper",
    "SELECT round(stdb_value(surface, x, y, t), 1), upper(CAST(t AS TEXT)) FROM sites",
    "SELECT id, avg(height) OVER (PARTITION BY name ORDER BY id ROWS 2 PRECEDING), lag(name, 1) "
    "OVER (ORDER BY id DESC) FROM keeper QUALIFY rank() OVER (ORDER BY height / 3) < 3",
    "SELECT date_trunc('month', t + INTERVAL 1 DAY) AS m, median(value), corr(x, y), count(*) "
    "FILTER (WHERE value % 2 = 1), strftime(t, '%Y') FROM sites GROUP BY m, t",
    "SELECT z.id, ST_Area(ST_Buffer(z.geometry, 1)), ST_AsText(s.geometry) FROM zones z "
    "LEFT JOIN sites s ON ST_DWithin(s.geometry, z.geometry, 2) WHERE ST_X(s.geometry) < 3",
    "SELECT CASE WHEN value > 2 THEN 1 ELSE 0 END AS c, area(x, y) FROM surface "
    "WHERE t = '1999-02-01', x IN (SELECT x FROM lawn) GROUP BY c",
    "begin %NEST%\nCREATE_VIEW T(a)\nSELECT1 K.name\nFROM1 keeper As K\nWHERE1 2K.id > 1, K.id\n"
    "OPERATOR in\nSELECT2 max(L.x)\nFROM2 lawn AS L\nWHERE2\nend %NEST%",
)
WORD = re.compile(r'\d{4}-\d\d-\d\d|\w+\([^()]*\)|[\w.]+|"[^"]*"|[<>!]=|:-|\s+|.')
WORDS = sorted(
    {word for seed in SEEDS for word in (*WORD.findall(seed), *re.findall(r"\w+", seed))}
)
WORDS += ["0", "-1", "1e300", "NULL", '"a"', "'1999-01-01'", "1/3"]


def relations() -> dict[str, stdb.Relation]:
    given = {each.name: each for each in read_all(Path("tests/examples/park.txt"))}
    days = np.datetime64("1999-01-01") + np.array([0, 0, 0, 90, 90, 90])
    sites = stdb.PointRelation(
        x=[0, 9, 2] * 2, y=[0, 1, 8] * 2, t=days, value=[1, 2, 3, 4, None, 2]
    )
    shapes = np.array([shapely.Point(4, 4).buffer(3, 32), shapely.box(0, 0, 3, 2), None])
    zones = stdb.RegionRelation(shapes=shapes, columns={"id": np.array(["a", None, "c"])})
    made = {"surface": stdb.to_constraints(sites), "cells": stdb.to_voronoi(sites)}
    return given | made | {"sites": sites, "zones": zones}


def mutate(data: bytes, most: int, seed: int) -> bytes:
    draw = random.Random(seed)
    text = data.decode("utf-8", "replace")
    if draw.random() < 0.1:
        return atheris.Mutate(data, most)
    words = WORD.findall(text) if draw.random() < 0.4 else re.findall(r"\w+|[<>!=]+|\W", text)
    for _ in range(draw.randint(1, 2) if words else 0):
        place = draw.randrange(len(words))
        alike = [w for w in WORDS if kind(w) == kind(words[place])] or WORDS
        words[place] = draw.choice(alike) + draw.choice([""] * 9 + [f", {draw.choice(alike)}"])
    return "".join(words).encode()[:most]


def kind(word: str) -> tuple[bool, ...]:
    return "(" in word, word.isupper(), len(word) < 3, word[0] in "<>!=", word[0].isalnum()


def check(data: bytes) -> None:
    with contextlib.suppress(stdb.StdbError), quietly(), stdb.limits(rounds=8, tuples=20_000):
        answer = run_query(data.decode("utf-8", "replace"), RELATIONS, shapes=len(data) % 2 == 0)
        assert "".join(mlpq_text([answer], dialect="extended"))


if __name__ == "__main__":
    warnings.simplefilter("error")
    with quietly():
        RELATIONS = relations()
    with tempfile.TemporaryDirectory() as folder:
        for number, seed in enumerate(SEEDS):
            Path(folder, f"seed{number}").write_text(seed, "utf-8")
        atheris.Setup([*sys.argv, folder], check, custom_mutator=mutate)
        atheris.Fuzz()
