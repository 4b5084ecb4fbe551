"""Made-up files in the layouts of agencies' downloads."""

import zipfile
from pathlib import Path

import pytest

from tests.storage.test_table_formats import values

ALIGNED = """\
Stations_id von_datum Stationshoehe geoBreite geoLaenge Stationsname Bundesland Abgabe
----------- --------- ------------- --------- --------- ------------------- ---------- ------
00001 19370101            478     50.0000   10.0000 Au                       Westland   Frei
00012 18910101              2     50.0000   11.0000 Bad Großtal (Flugplatz)  Westland
00123 19800901                    51.0000   10.0000 Neudorf, Ost             Alt Land   Frei
01234 19690101             44     51.0000   11.0000 Ried                     Ostland    Frei
"""


def estimate(result):
    return float(result.rows[0]["estimate"])


def test_columns_aligned_by_spaces_hold_words_and_gaps(tmp_path):
    (tmp_path / "stations.txt").write_text(ALIGNED, "latin-1", newline="\r\n")
    found = values(tmp_path / "stations.txt")
    assert found["Stationsname"] == ["Au", "Bad Großtal (Flugplatz)", "Neudorf, Ost", "Ried"]
    assert found["Bundesland"] == ["Westland", "Westland", "Alt Land", "Ostland"]
    assert found["Stationshoehe"] == [478, 2, None, 44]
    assert found["Abgabe"] == ["Frei", None, "Frei", "Frei"]
    assert found["geoLaenge"] == [10, 11, 10, 11]


def test_a_gap_in_aligned_numbers_moves_no_cell(tmp_path):
    rows = "  1   2  0.5  7\n  3   4       8\n  5   6  1.5  9\n  7   8  2.5 10\n"
    (tmp_path / "a.txt").write_text(f"  x   y rain  n\n{rows}")
    found = values(tmp_path / "a.txt")
    assert (found["rain"], found["n"]) == ([0.5, None, 1.5, 2.5], [7, 8, 9, 10])


def test_a_zip_per_station_with_the_readings_in_a_text_file(cli):
    Path("stations.txt").write_text(ALIGNED, "utf-8")
    for station in (1, 12, 123, 1234):
        rows = "".join(f"{station:11};2021030{day};  {day}.5;eor\r\n" for day in (1, 2, 3))
        with zipfile.ZipFile(f"days_{station:05}.zip", "w") as archive:
            archive.writestr("produkt.txt", f"STATIONS_ID;MESS_DATUM; TMK;eor\r\n{rows}")
            archive.writestr("Metadaten_Geraete.txt", "Stations_id;Geraet\n" * 50)
    joined = "stations.txt", "--table", "days_*.zip", "--value", "TMK"
    assert estimate(cli("estimate", *joined, "--at", "10.5,50.5,2021-03-02")) == pytest.approx(2.5)


def test_a_table_per_site_is_paired_by_parameter(tmp_path):
    (tmp_path / "flows.rdb").write_text(
        "# Data for site 01\n#\nsite_no\tdatetime\t11_00060\t11_00060_cd\n15s\t20d\t14n\t10s\n"
        "01\t2021-03-01\t100\tA\n"
        "#\n# Data for site 02\nsite_no\tdatetime\t27_00065\t28_00060\n15s\t20d\t14n\t14n\n"
        "02\t2021-03-01\t1.5\t200\n"
    )
    found = values(tmp_path / "flows.rdb")
    assert list(found) == ["site_no", "datetime", "00060", "00060_cd", "00065"]
    assert (found["00060"], found["00065"]) == ([100, 200], [None, 1.5])


def test_titles_above_and_an_end_mark_below(tmp_path):
    rows = "".join(f"2021-03-01,{hour}:00:00,{hour}.5,V ugm-3\n" for hour in (22, 23, 24))
    (tmp_path / "air.csv").write_text(
        f'All Data GMT hour ending\n,,"Elm Road",\nDate,Time,"Ozone",Status\n{rows}End\n'
    )
    found = values(tmp_path / "air.csv")
    assert (found["Ozone"], found["datetime"][-1].day) == ([22.5, 23.5, 24.5], 2)


def test_a_file_per_gauge_under_a_page_of_prose(cli):
    Path("sites.csv").write_text("STN,x,y\n101,0,0\n102,2,0\n103,0,2\n")
    for station in (101, 102, 103):
        rows = "".join(f"{station},2021030{day},{station + day:5},     ,\n" for day in (1, 2, 3))
        prose = "RD = rain in 0.1 mm\n     1      1 cm\n   996    996 cm\n\n"
        Path(f"rain_{station}.txt").write_text(f"{prose}STN,YYYYMMDD,   RD,   SX,\n{rows}")
    result = cli("estimate", "sites.csv", "--table", "rain_*.txt", "--at", "1,0,2021-03-02")
    assert estimate(result) == pytest.approx(103.5)
    assert "'file'" not in result.stderr
