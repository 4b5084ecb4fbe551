"""The tables that make an SQLite file a GeoPackage, and its reference systems."""

import sqlite3

APPLICATION_ID = int.from_bytes(b"GPKG", "big")
VERSION = 10300
UNDEFINED_SRS = -1

_FIRST_CUSTOM_SRS = 100_000  # above every EPSG code
_WGS84 = (
    'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563,'
    'AUTHORITY["EPSG","7030"]],AUTHORITY["EPSG","6326"]],PRIMEM["Greenwich",0,'
    'AUTHORITY["EPSG","8901"]],UNIT["degree",0.0174532925199433,AUTHORITY["EPSG","9122"]],'
    'AUTHORITY["EPSG","4326"]]'
)
_TABLES = {
    "gpkg_spatial_ref_sys": """
        srs_name TEXT NOT NULL,
        srs_id INTEGER NOT NULL PRIMARY KEY,
        organization TEXT NOT NULL,
        organization_coordsys_id INTEGER NOT NULL,
        definition TEXT NOT NULL,
        description TEXT""",
    "gpkg_contents": """
        table_name TEXT NOT NULL PRIMARY KEY,
        data_type TEXT NOT NULL,
        identifier TEXT UNIQUE,
        description TEXT DEFAULT '',
        last_change DATETIME NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ','now')),
        min_x DOUBLE, min_y DOUBLE, max_x DOUBLE, max_y DOUBLE,
        srs_id INTEGER REFERENCES gpkg_spatial_ref_sys (srs_id)""",
    "gpkg_geometry_columns": """
        table_name TEXT NOT NULL UNIQUE REFERENCES gpkg_contents (table_name),
        column_name TEXT NOT NULL,
        geometry_type_name TEXT NOT NULL,
        srs_id INTEGER NOT NULL REFERENCES gpkg_spatial_ref_sys (srs_id),
        z TINYINT NOT NULL,
        m TINYINT NOT NULL,
        PRIMARY KEY (table_name, column_name)""",
    "gpkg_extensions": """
        table_name TEXT,
        column_name TEXT,
        extension_name TEXT NOT NULL,
        definition TEXT NOT NULL,
        scope TEXT NOT NULL,
        UNIQUE (table_name, column_name, extension_name)""",
}
_SYSTEMS = (
    "gpkg_spatial_ref_sys (srs_name, srs_id, organization, organization_coordsys_id, definition)"
)


def create_core(connection: sqlite3.Connection) -> None:
    """Add whatever a GeoPackage with features must have and this file lacks."""
    if connection.execute("PRAGMA application_id").fetchone() == (0,):
        connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        connection.execute(f"PRAGMA user_version = {VERSION}")
    for table, columns in _TABLES.items():
        connection.execute(f"CREATE TABLE IF NOT EXISTS {table} ({columns})")
    connection.executemany(
        f"INSERT OR IGNORE INTO {_SYSTEMS} VALUES (?, ?, ?, ?, ?)",
        [
            ("Undefined Cartesian SRS", UNDEFINED_SRS, "NONE", UNDEFINED_SRS, "undefined"),
            ("Undefined geographic SRS", 0, "NONE", 0, "undefined"),
            ("WGS 84", 4326, "EPSG", 4326, _WGS84),
        ],
    )


def register_crs(connection: sqlite3.Connection, crs: str | None) -> int:
    """Return the ``srs_id`` of a CRS, given as ``AUTHORITY:CODE`` or WKT; add it if it is new."""
    if crs is None:
        return UNDEFINED_SRS
    ids = [srs_id for (srs_id,) in connection.execute("SELECT srs_id FROM gpkg_spatial_ref_sys")]
    known = {read_crs(connection, srs_id): srs_id for srs_id in ids}
    if crs in known:
        return known[crs]
    name, definition = _describe(crs)
    if definition in known:
        return known[definition]
    srs_id = max(_FIRST_CUSTOM_SRS, max(ids) + 1)
    authority, _, code = crs.partition(":")
    if not (authority.isalpha() and code.isdecimal()):
        authority, code = "NONE", str(srs_id)
    elif authority == "EPSG" and int(code) not in ids:
        srs_id = int(code)
    values = [name, srs_id, authority, int(code), definition]
    if _has_wkt2_column(connection):
        connection.execute(
            f"INSERT INTO {_SYSTEMS[:-1]}, definition_12_063) VALUES (?, ?, ?, ?, ?, 'undefined')",
            values,
        )
    else:
        connection.execute(f"INSERT INTO {_SYSTEMS} VALUES (?, ?, ?, ?, ?)", values)
    return srs_id


def read_crs(connection: sqlite3.Connection, srs_id: int) -> str | None:
    """Return the CRS of an ``srs_id``, or None if it is undefined."""
    return next(iter(crs_spellings(connection, srs_id)), None)


def crs_spellings(connection: sqlite3.Connection, srs_id: int) -> list[str]:
    """List the ways in which a file gives a CRS, best first: by its code, and as WKT."""
    wkt2 = "definition_12_063" if _has_wkt2_column(connection) else "NULL"
    row = connection.execute(
        f"SELECT upper(organization), organization_coordsys_id, {wkt2}, definition "
        "FROM gpkg_spatial_ref_sys WHERE srs_id = ?",
        (srs_id,),
    ).fetchone()
    if row is None:
        return []
    authority, code, *definitions = row
    codes = [f"{authority}:{code}"] if authority in ("EPSG", "ESRI") else []
    # GDAL marks an unknown CRS with a local system named "Undefined ...".
    return codes + [wkt for wkt in definitions if wkt and "undefined" not in wkt[:24].lower()]


def _has_wkt2_column(connection: sqlite3.Connection) -> bool:
    columns = connection.execute("SELECT name FROM pragma_table_info('gpkg_spatial_ref_sys')")
    return ("definition_12_063",) in columns.fetchall()


def _describe(crs: str) -> tuple[str, str]:
    import pyproj

    system = pyproj.CRS.from_user_input(crs)
    try:
        return system.name, system.to_wkt("WKT1_GDAL")
    except pyproj.exceptions.CRSError:  # the standard asks for WKT 1, which cannot say everything
        return system.name, system.to_wkt()
