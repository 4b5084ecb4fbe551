"""KML, KMZ and GPX."""

import datetime as dt
import html
import zipfile
from pathlib import Path

import pyogrio
import pytest
import shapely

import stdb
from stdb.storage.opening import read_all
from tests.storage.test_table_formats import values

SAMPLES = Path(__file__).parents[3] / "samples"


def kml(body):
    return f'<kml xmlns="http://earth.google.com/kml/2.1"><Document>{body}</Document></kml>'


def placemark(inside="", at="10,50,0"):
    return f"<Placemark>{inside}<Point><coordinates>{at}</coordinates></Point></Placemark>"


def data(**fields):
    items = (f'<Data name="{name}"><value>{value}</value></Data>' for name, value in fields.items())
    return f"<ExtendedData>{''.join(items)}</ExtendedData>"


def test_untyped_data_is_typed_as_csv_is(cli):
    first = "<name>Zürich</name><TimeStamp><when>2021-03-01T06:00:00+01:00</when></TimeStamp>"
    body = placemark(first + data(id="007", pm=1.5)) + placemark(data(id=12, icon=3), "11,51")
    declaration = '\n<?xml version="1.0" encoding="ISO-8859-1"?>'
    Path("a.kml").write_bytes((declaration + kml(body)).encode("latin-1"))
    assert values("a.kml") == {
        "x": [10, 11],
        "y": [50, 51],
        "name": ["Zürich", None],
        "timestamp": [dt.datetime(2021, 3, 1, 5), None],
        "id": ["007", "12"],
        "pm": [1.5, None],
        "icon": [None, 3],
    }


def test_a_kmz_from_arcgis_has_folders_and_its_attributes_in_html(cli):
    table = "<table><tr><td>Elm</td></tr><tr bgcolor='#fff'>\n<td>Depth</td>\n<td>2.5</td></tr>"
    table += "<tr><td>Owner</td><td>&lt;Null&gt;</td></tr></table>"
    wells = placemark(f"<description>{html.escape(table)}</description>")
    body = f"<Folder><name>Wells</name>{wells}</Folder>"
    body += f"<Folder><name>Peaks</name>{placemark(at='1,2,300')}</Folder>"
    with zipfile.ZipFile("a.kmz", "w") as archive:
        archive.writestr("doc.kml", kml(body))
    assert values("a.kmz:Wells") == {"x": [10], "y": [50], "Depth": [2.5], "Owner": [None]}
    assert values("a.kmz:Peaks") == {"x": [1], "y": [2], "z": [300]}
    assert "after unzipping" in cli("info", "--limit", "unzipped=99", "a.kmz", code=1).stderr


@pytest.mark.parametrize("suffix", [".kml", ".kmz"])
def test_what_is_written_comes_back_and_gdal_reads_it(cli, suffix):
    Path("a.csv").write_text(
        'id,lon,lat,date,"a<b & ""c""",heading,note\n'
        '"12",10.5,50.25,2021-03-01,0.30000000000000004,1,<b>&\n007,11,51,2021-03-02,,,\n'
    )
    assert "1 number rounded" in cli("convert", "a.csv", f"b{suffix}").stderr
    old = values("a.csv")
    old["x"], old["y"], old['a<b & "c"'] = old.pop("lon"), old.pop("lat"), [0.3, None]
    assert values(f"b{suffix}") == old
    assert pyogrio.read_info(f"b{suffix}")["features"] == 2


def test_regions_are_written_in_wgs84(cli):
    cli("convert", SAMPLES / "illinois_counties.shp", "a.kml", "--dst-crs", "EPSG:26916")
    old, new = stdb.read(SAMPLES / "illinois_counties.shp"), stdb.read("a.kml")
    assert shapely.hausdorff_distance(old.shapes, new.shapes).max() < 1e-4


def test_gpx_waypoints_and_a_track_with_a_devices_readings(cli):
    start = '<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1" xmlns:g="urn:garmin">'
    waypoint = '<wpt lat="50" lon="10"><ele>12.5</ele><name>Elm</name></wpt>'
    Path("a.gpx").write_text(f"{start}{waypoint}</gpx>")
    assert values("a.gpx") == {"x": [10], "y": [50], "ele": [12.5], "name": ["Elm"]}
    points = "".join(
        f'<trkpt lat="50" lon="1{n}"><time>2021-03-01T0{n}:00:00Z</time><extensions>'
        f"<g:TrackPointExtension><g:atemp>{n}.5</g:atemp></g:TrackPointExtension></extensions></trkpt>"
        for n in range(2)
    )
    Path("b.gpx").write_text(f"{start}{waypoint}<trk><trkseg>{points}</trkseg></trk></gpx>")
    assert [each.name for each in read_all("b.gpx")] == ["waypoints", "tracks", "track_points"]
    track = stdb.read("b.gpx:track_points")
    assert (track.roles.t, track.columns["atemp"].tolist()) == ("time", [0.5, 1.5])


def test_no_other_file_is_read(cli):
    Path("other.kml").write_text(kml(placemark("<name>other</name>")))
    Path("other.csv").write_text("name\nother\n")
    other = Path("other.csv").absolute()
    layer = f'<OGRVRTLayer name="other"><SrcDataSource>{other}</SrcDataSource></OGRVRTLayer>'
    virtual = f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>"
    link = f"<NetworkLink><Link><href>{other.with_suffix('.kml')}</href></Link></NetworkLink>"
    own = placemark("<name>own</name>")
    for text in (f"<!-- {virtual} -->{kml(own)}", kml(virtual + own), kml(link + own)):
        Path("a.kml").write_text(text)
        assert values("a.kml")["name"] == ["own"]
    assert "1 link to images or other files" in cli("info", "a.kml").stderr
    entity = f'<!DOCTYPE kml [<!ENTITY e SYSTEM "{other}">]>' + kml(placemark("<name>&e;</name>"))
    for text, cause in (
        (virtual, "starts with <OGRVRTDataSource>"),
        (entity, "document type"),
        (kml("<Folder>" * 200), "levels of nesting"),
        (kml(own)[:-9], "damaged"),
        (kml(link), "no placemark, only 1 link"),
    ):
        Path("a.kml").write_text(text)
        assert cause in cli("info", "a.kml", code=1).stderr
    Path("a.gpx").write_text(virtual)
    assert "not a GPX file" in cli("info", "a.gpx", code=1).stderr
