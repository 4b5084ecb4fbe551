"""Fuzz what columns mean: ``python -m fuzz.measurements -max_total_time=60`` (needs atheris).

Any table gives samples or a `StdbError`, in any time zone.
"""

import contextlib
import sys
import tempfile
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["stdb_formats", "stdb.reading", "stdb.relations"]):
    from stdb.interpolation.samples import gather_samples
    from stdb.relations.points import PointRelation
    from stdb.storage.opening import read
    from stdb_formats.errors import StdbError
    from stdb_formats.notes import quietly

SEEDS = (
    "lon,lat,elev,rk,pb,unit\n1,2,3 m,<,5,ppm\n1,2,4,,<0.5 mg/L,ppb\n0,0,5,,ND,ppm\n3,4,5,,9.0 b,:",
    "x,y,date,hour,min,tz,value\n1,2,2021-11-07,25,0,CDT,1\n1,2,2021-11-07,1,30,-0600,2\n"
    "1,2,2021-11-07,1,30,America/Chicago,9.96921e36\n3,2,2021-03-14,2,30,,-99",
    'where,seen,depth,parameter,v\n"1.2345, 2.3456",2020081324,1,a,1\n'
    '"1.2345, 2.3456",2020081401,9,b,2',
    "site_lat,site_lon,timestamp,YYYY,MM,DD,hh,no,t2m\n1,2,2021-03-01,1983,8,18,3,1,10\n"
    "1,2,2021-03-01,1984,8,18,24,2,12\n2N,3W,2021-03-01T00:00+07:00,1985,8,18,0,3,17",
)


def check(data: bytes) -> None:
    TABLE.write_bytes(data)
    for timezone in (None, "America/Chicago"):
        with contextlib.suppress(StdbError), quietly():
            relation = read(TABLE, timezone=timezone, encoding="utf-8")
            if isinstance(relation, PointRelation):
                samples, sample_of = gather_samples(relation)
                assert len(samples) == len(set(sample_of.tolist()) - {-1})


if __name__ == "__main__":
    warnings.simplefilter("error")
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as scratch:
        TABLE = Path(scratch, "table.csv")
        for number, seed in enumerate(SEEDS):
            Path(folder, str(number)).write_text(seed, "utf-8")
        atheris.Setup([*sys.argv, folder], check)
        atheris.Fuzz()
