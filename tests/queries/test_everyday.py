"""The SQL that analysts type, on the samples, against pandas, pyproj and Shapely."""

import functools

import numpy as np
import pandas as pd
import pyogrio.raw
import pyproj
import pytest
import shapely

import stdb
from tests.queries.asking import rows
from tests.support import CASES, SAMPLES

LINES = (CASES / "everyday.sql").read_text().splitlines()
EARTH = pyproj.Geod(ellps="GRS80")

o = pd.read_csv(SAMPLES / "ozone.csv", parse_dates=["date"]).sort_values(["site", "date"])
meta, _, wkb, fields = pyogrio.raw.read(SAMPLES / "illinois_counties.shp")
c = pd.DataFrame(dict(zip(meta["fields"], fields, strict=True)) | {"shape": shapely.from_wkb(wkb)})
by_site, month, text = o.groupby("site").ozone, o.date.dt.strftime("%Y-%m"), o.site.astype(str)
wide = o.pivot(index="date", columns="site", values="ozone")
high, places = o.ozone > 80, o.drop_duplicates("site")


@functools.cache
def sources():
    files = {"ozone": "ozone.csv", "counties": "illinois_counties.shp"}
    return {name: stdb.read(SAMPLES / file) for name, file in files.items()}


def pairs(series):
    return series.reset_index()


def fourth():
    return pairs(by_site.apply(lambda values: values.nlargest(4).iloc[3]))


def three_days():
    return pairs(o.set_index("date").groupby("site").ozone.rolling("3D").mean())


def exceedances():
    counts = high.groupby(o.site).sum()
    shares = np.floor(1000 * counts / by_site.size() + 0.5) / 10
    found = pd.DataFrame({"n": counts, "share": shares}).reset_index()
    return found.sort_values(["n", "site"], ascending=[False, True])[:10]


def areas():
    dense = shapely.segmentize(c["shape"].to_numpy(), 1e-3)
    return zip(c.NAME, (abs(EARTH.geometry_area_perimeter(e)[0]) for e in dense), strict=True)


def within():
    counts = [shapely.contains_xy(shape, o.lon, o.lat).sum() for shape in c["shape"]]
    return [each for each in zip(c.NAME, counts, strict=True) if each[1]]


def metres(lon, lat):
    return EARTH.inv(*np.broadcast_arrays(places.lon, places.lat, lon, lat))[2]


EVERYDAY = [
    lambda: o[["site", "date"]].assign(m=by_site.rolling(3, 1).mean().to_numpy()),
    lambda: pairs(by_site.mean().rank(method="min", ascending=False)),
    fourth,
    lambda: o[["site"]].assign(step=by_site.diff()),
    three_days,
    fourth,
    lambda: o[by_site.rank(method="min", ascending=False) == 4][["site", "ozone"]],
    lambda: pairs(by_site.median()),
    lambda: [(o.ozone.quantile(0.95),)],
    lambda: pairs(by_site.std()),
    lambda: pairs(by_site.std(ddof=0)),
    lambda: pairs(o.ozone.groupby(pd.to_datetime(month)).mean()),
    lambda: pairs(o.ozone.groupby(month).mean()),
    lambda: pairs(o.ozone.groupby(month).mean()),
    lambda: pairs(o.ozone.groupby(o.date.dt.month).size()),
    lambda: pairs(o.ozone.groupby(o.date.dt.strftime("%w")).mean()),
    lambda: [((month == "1987-07").sum(),)],
    lambda: [(o.date.between("1987-07-01", "1987-07-07").sum(),)],
    exceedances,
    lambda: pairs(high.groupby(o.site).sum()),
    lambda: pairs(o.groupby(text.str[:2].rename("st")).agg({"site": "nunique", "ozone": "mean"})),
    lambda: pairs(o.assign(GEOID=text.str[:5]).merge(c).groupby("NAME").ozone.max()),
    lambda: [(f"{n.upper()}, IL", len(n)) for n in c.NAME if n.startswith("Ma")],
    lambda: [(n.replace(" ", "_"),) for n in c.NAME if "de " in n.lower()],
    lambda: [(s, d.min(), d.max(), (d.max() - d.min()).days) for s, d in o.groupby("site").date],
    lambda: o[o.ozone == o.groupby("date").ozone.transform("max")][["date", "site", "ozone"]],
    lambda: [(wide[170310032].corr(wide[170310037]),)],
    areas,
    within,
    lambda: places[metres(-87.6, 41.9) < 50_000][["site"]],
]

MORE = {
    "SELECT site, sum(ozone) OVER (PARTITION BY site ORDER BY date) FROM ozone": lambda: o[
        ["site"]
    ].assign(total=by_site.cumsum()),
    "SELECT site, date, avg(ozone) OVER w FROM ozone WINDOW w AS (PARTITION BY site ORDER BY date "
    "RANGE BETWEEN INTERVAL 2 DAY PRECEDING AND CURRENT ROW)": three_days,
    "SELECT site, ozone FROM ozone "
    "QUALIFY row_number() OVER (PARTITION BY site ORDER BY ozone DESC) = 4": fourth,
    "SELECT site, count(*) / sum(count(*)) OVER () FROM ozone GROUP BY site": lambda: pairs(
        by_site.size() / len(o)
    ),
    "SELECT site, lead(date) OVER (PARTITION BY site ORDER BY date) - date FROM ozone": lambda: o[
        ["site"]
    ].assign(gap=-o.groupby("site").date.diff(-1).dt.days),
    "SELECT q, count(*) FROM (SELECT ntile(3) OVER (ORDER BY ozone) q FROM ozone) GROUP BY q": (
        lambda: [(q, len(o) / 3) for q in (1, 2, 3)]
    ),
    "SELECT quantile_cont(ozone, 0.98), var_pop(ozone), mode(site % 10) FROM ozone": lambda: [
        (o.ozone.quantile(0.98), o.ozone.var(ddof=0), (o.site % 10).mode()[0])
    ],
    "SELECT percentile_cont(0.1) WITHIN GROUP (ORDER BY ozone DESC) FROM ozone": lambda: [
        (o.ozone.quantile(0.9),)
    ],
    "SELECT regr_slope(ozone, date), arg_max(date, ozone) FROM ozone": lambda: [
        (np.polyfit((o.date - o.date.min()).dt.days, o.ozone, 1)[0], o.date[o.ozone.idxmax()])
    ],
    "SELECT site, bool_or(ozone > 80) FROM ozone GROUP BY 1": lambda: pairs(by_site.max() > 80),
    "SELECT string_agg(NAME, '/' ORDER BY NAME DESC) FROM counties": lambda: [
        ("/".join(sorted(c.NAME, reverse=True)),)
    ],
    "SELECT date_trunc('week', date), max(ozone) FROM ozone GROUP BY 1": lambda: pairs(
        o.ozone.groupby(o.date.dt.to_period("W").dt.start_time).max()
    ),
    "SELECT time_bucket(INTERVAL 7 DAY, date), max(ozone) FROM ozone GROUP BY 1": lambda: pairs(
        o.ozone.groupby(o.date.dt.to_period("W").dt.start_time).max()
    ),
    "SELECT extract(dow FROM date) IN (0, 6), avg(ozone) FROM ozone GROUP BY 1": lambda: pairs(
        o.ozone.groupby(o.date.dt.day_of_week > 4).mean()
    ),
    "SELECT DISTINCT monthname(date), last_day(date) FROM ozone": lambda: {
        (day.month_name(), day + pd.offsets.MonthEnd(0)) for day in wide.index
    },
    "SELECT DISTINCT date, date + INTERVAL 1 MONTH, date_diff('day', '1987-01-01', date) "
    "FROM ozone": lambda: [(d, d + pd.DateOffset(months=1), d.day_of_year - 1) for d in wide.index],
    "SELECT floor(ozone / 20) * 20 AS bin, count(*) FROM ozone GROUP BY bin": lambda: pairs(
        o.site.groupby(o.ozone // 20 * 20).size()
    ),
    "SELECT DISTINCT left(site, 5), lpad(site % 100, 3, '0') FROM ozone": lambda: {
        (each[:5], f"0{each[-2:]}") for each in text
    },
    "SELECT NAME FROM counties WHERE regexp_matches(NAME, '^Mc')": lambda: c[["NAME"]][
        c.NAME.str.startswith("Mc")
    ],
    "SELECT site, max(ozone) AS ozone FROM ozone GROUP BY site HAVING ozone > 140": lambda: pairs(
        by_site.max()[by_site.max() > 140]
    ),
    "SELECT count(*) FROM ozone a "
    "WHERE ozone > (SELECT median(ozone) FROM ozone b WHERE b.site = a.site)": lambda: [
        ((o.ozone > by_site.transform("median")).sum(),)
    ],
    "SELECT NAME, count(*) FILTER (WHERE ozone >= 0) FROM counties c, ozone o "
    "WHERE c.x = o.lon AND c.y = o.lat GROUP BY NAME": within,
    "SELECT NAME, count(site) n FROM counties c LEFT JOIN ozone o "
    "ON ST_Contains(c.geometry, ST_Point(lon, lat)) GROUP BY NAME HAVING n > 0": within,
    "SELECT NAME, (SELECT median(ozone) FROM ozone o WHERE ST_Within(o.geometry, c.geometry)) "
    "FROM counties c": lambda: [
        (name, o.ozone[shapely.contains_xy(shape, o.lon, o.lat)].median())
        for name, shape in zip(c.NAME, c["shape"], strict=True)
    ],
    "SELECT a.NAME, b.NAME FROM counties a JOIN counties b ON ST_Touches(a.geometry, b.geometry)": (
        lambda: c.NAME.to_numpy()[
            np.argwhere(shapely.touches(c[["shape"]].values, c["shape"].values))
        ]
    ),
    "WITH s AS (SELECT DISTINCT site, lon, lat FROM ozone) SELECT a.site, count(*) FROM s a "
    "JOIN s b ON ST_DWithin(a.geometry, b.geometry, 30000) GROUP BY 1": lambda: [
        (each.site, (metres(each.lon, each.lat) <= 30_000).sum()) for each in places.itertuples()
    ],
    "SELECT NAME, ST_X(ST_Centroid(geometry)), ST_YMax(geometry) FROM counties": lambda: [
        (name, s.centroid.x, s.bounds[3]) for name, s in zip(c.NAME, c["shape"], strict=True)
    ],
    "SELECT sum(ST_Perimeter(geometry)) FROM counties": lambda: [
        (sum(EARTH.geometry_length(each.boundary) for each in c["shape"]),)
    ],
    "SELECT NAME, ST_Area(geometry) FROM (SELECT * FROM counties)": areas,
    "SELECT NAME, rank() OVER (ORDER BY area(x, y)) FROM counties GROUP BY NAME": lambda: pairs(
        pd.Series(dict(areas())).rank()
    ),
}


def plain(cell):
    if cell is None or cell != cell:
        return 0, 0.0
    return (
        (1, str(cell)[:10] if hasattr(cell, "year") else cell)
        if not is_number(cell)
        else (2, float(cell))
    )


def is_number(cell):
    return isinstance(cell, int | float | np.number | np.bool_)


def in_order(table):
    listed = table.itertuples(index=False) if isinstance(table, pd.DataFrame) else table
    found = [[plain(cell) for cell in row] for row in listed]
    found.sort(key=lambda row: [(kind, round(v, 6) if kind == 2 else v) for kind, v in row])
    return [cell for row in found for cell in row]


@pytest.mark.parametrize(
    ("text", "expected"),
    [*zip(LINES, EVERYDAY, strict=True), *MORE.items()],
    ids=range(1, len(LINES) + len(MORE) + 1),
)
def test_the_answer_is_that_of_another_library(text, expected):
    found, wanted = in_order(rows(text, **sources())), in_order(expected())
    assert found
    assert [cell for cell in found if cell[0] < 2] == [cell for cell in wanted if cell[0] < 2]
    numbers = ([v for kind, v in side if kind == 2] for side in (found, wanted))
    np.testing.assert_allclose(*numbers, rtol=1e-7 if "ST_" in text else 1e-11, atol=1e-11)
