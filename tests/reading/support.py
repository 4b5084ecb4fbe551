"""Small tables whose estimates can be worked by hand."""

from pathlib import Path

from stdb_formats.columns import to_text

CORNERS = ("10,50", "11,50", "10,51", "11,51")
MIDDLE = ("--at", "10.5,50.5")


def table(header, *rows, name="data.csv"):
    """Write a file in the current folder, and return its name."""
    Path(name).write_text("\n".join([header, *rows]) + "\n", "utf-8")
    return name


def corners(header, *rows, name="data.csv"):
    """Write the rows at the four corners of a square, in turn."""
    placed = [f"{CORNERS[number % 4]},{row}" for number, row in enumerate(rows)]
    return table(f"lon,lat,{header}", *placed, name=name)


def everywhere(header, *rows, name="data.csv"):
    """Write each row at all four corners."""
    return corners(header, *(row for row in rows for _ in CORNERS), name=name)


def estimates(result):
    return [float(row["estimate"] or "nan") for row in result.rows]


def at_corners(cli, source, *options):
    """Return the result, with the ``values`` that stdb took at the corners."""
    places = [word for corner in CORNERS for word in ("--at", corner)]
    result = cli("estimate", source, *places, "--method", "nearest", *options)
    result.values = estimates(result)
    return result


def times(relation):
    return to_text(relation.columns[relation.roles.t])
