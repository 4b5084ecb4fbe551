"""Checks of the places that are asked for: swapped coordinates, and distance from the samples."""

import numpy as np

from stdb.geometry.arrays import Floats
from stdb.relations.field import Domain, Field
from stdb.relations.frame import EARTH_RADIUS, WGS84, crs_label, parse_crs, project_or_inf
from stdb_formats.errors import StdbError
from stdb_formats.longitudes import TURN
from stdb_formats.notes import counted, note

_POLE = 90.0
_FAR = 0.75  # share of the diagonal of the bulk of the samples
_BULK = (0.02, 0.98)  # quantiles of the sites, which leave out a stray one
_FEWEST_UNITS = 10 * TURN  # across data whose coordinates cannot be taken for degrees


def check_latitudes(domain: Domain, latitudes: Floats, what: str, slack: float = 0.0) -> None:
    """Refuse latitudes that lie further than ``slack`` beyond a pole."""
    beyond = latitudes[np.abs(latitudes) > _POLE + slack]
    if domain.frame.geographic and np.isfinite(beyond).any():
        raise StdbError(
            f"{what} has the latitude {beyond[0]:g}, beyond a pole: "
            "are the coordinates swapped? Longitude comes first"
        )


def note_far_places(field: Field, places: Floats) -> None:
    """Say if places lie far from every sample or seem to be in degrees, and what is likely."""
    places = places[np.isfinite(places[:, :2]).all(axis=1), :2]
    lower, upper = field.domain.lower[:2], field.domain.upper[:2]
    if field.samples is None and ((lower <= places) & (places <= upper)).all():
        return  # which spares finding the corners of every tuple
    sites = field.key_points()[:, :2] if field.samples is None else field.samples.sites[:, :2]
    if not len(places) or not len(sites):
        return
    low, high = np.quantile(sites, _BULK, axis=0)
    if _seem_degrees(field, places, sites):
        distance = _spelled(field, _distances(field, sites, places[:1])[0])
        note(
            f"{places[0, 0]:g},{places[0, 1]:g} is read in {crs_label(field.domain.frame.crs)}, "
            f"where it is {distance} from the nearest sample; it looks like longitude and "
            "latitude, which --points converts from columns named lon and lat"
        )
        return
    near = field.domain.unwrapped(places)
    places = places[((near < low) | (near > high)).any(axis=1)]
    if not len(places) or "max_distance" in field.settings:
        return
    if not (reach := _FAR * _distances(field, low[None], high[None])[0]):
        return
    distances = _distances(field, sites, places)
    if not (far := np.flatnonzero(distances > reach)).size:
        return
    x, y = places[worst := far[distances[far].argmax()]]
    is_swapped = _distances(field, sites, np.array([[y, x]]))[0] <= reach
    cause = "are x and y swapped?" if is_swapped else "is it in another CRS, or has it lost a sign?"
    note(
        f"{counted(len(far), 'place lies', 'places lie')} far from every sample: "
        f"{x:g},{y:g} is {_spelled(field, distances[worst])} from the nearest; {cause} "
        "--max-distance leaves such places without an estimate"
    )


def _seem_degrees(field: Field, places: Floats, sites: Floats) -> bool:
    """Whether places in a projected CRS would lie among the sites if they were degrees."""
    frame = field.domain.frame
    low, high = sites.min(axis=0), sites.max(axis=0)
    if frame.crs is None or frame.geographic or np.abs([low, high]).max() < _FEWEST_UNITS:
        return False
    if (np.abs(places) > (TURN, _POLE)).any() or not places.any():
        return False
    moved = np.column_stack(project_or_inf(places[:100, 0], places[:100, 1], WGS84, frame.crs))
    return bool(((low <= moved) & (moved <= high)).all(axis=1).mean() > 0.5)


def _distances(field: Field, sites: Floats, places: Floats) -> Floats:
    """Measure from each place to the nearest site, on the Earth in a geographic CRS."""
    if is_geographic := field.domain.frame.geographic:
        sites, places = _on_sphere(sites), _on_sphere(places)
    if len(places) < 10:
        chords = np.array([np.linalg.norm(sites - place, axis=1).min() for place in places])
    else:
        from scipy.spatial import KDTree

        chords = KDTree(sites, balanced_tree=False).query(places)[0]
    return 2 * EARTH_RADIUS * np.arcsin((chords / 2).clip(max=1)) if is_geographic else chords


def _on_sphere(places: Floats) -> Floats:
    longitudes, latitudes = np.radians(places).T
    across = np.cos(latitudes)
    return np.column_stack(
        [across * np.cos(longitudes), across * np.sin(longitudes), np.sin(latitudes)]
    )


def _spelled(field: Field, distance: float) -> str:
    frame = field.domain.frame
    unit = parse_crs(frame.crs).axis_info[0].unit_name if frame.crs else "unit"
    if frame.geographic or unit == "metre":
        return f"{distance / 1000:,.0f} km" if distance >= 10_000 else f"{distance:,.0f} m"
    return f"{distance:,.4g} units"
