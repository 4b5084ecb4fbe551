"""What a plot shows: a field with its samples, or else plain shapes by relation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from stdb.analysis.clip import Clip, clip_of
from stdb.analysis.period_field import PeriodField
from stdb.analysis.periods import Periods
from stdb.analysis.probabilities import Exceedance, Odds, field_for
from stdb.analysis.statistics import Stat, check_error
from stdb.analysis.terrain import on_terrain
from stdb.converters.representative_points import varies_in_space
from stdb.geometry.arrays import Floats, Shapes, finite_bounds
from stdb.interpolation.fields import Source
from stdb.interpolation.samples import Samples, gather_samples
from stdb.interpolation.settings import METHODS
from stdb.plotting.look import PLAIN, Look, band_name
from stdb.relations.base import Relation
from stdb.relations.constraints import ConstraintRelation
from stdb.relations.field import Estimates, Field
from stdb.relations.frame import Frame
from stdb.relations.multipoints import as_stations
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation
from stdb.relations.reproject import in_crs, zones_in_crs
from stdb.relations.times import choose_times, spell_span, spell_time
from stdb_formats.columns import to_list
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.limits import check_limit
from stdb_formats.longitudes import at_every_turn
from stdb_formats.notes import listed, note, quietly

_CONTOUR_COLUMNS = {"time", "lower", "upper", "area"}
_SMOOTH_STEPS = 25  # through the span of something that moves, and so has no sampled times


@dataclass(frozen=True, eq=False)
class Scene:
    """A field, or if there is no value to show, the relations whose shapes are drawn."""

    name: str
    frame: Frame
    field: Field | None = None
    samples: Samples | None = None
    relations: tuple[Relation, ...] = ()
    outlines: Shapes | None = None
    terraces: ConstraintRelation | None = None  # the field's tuples, if each is level in space
    ordered: bool = False  # the relations are the bands of a contour, lowest first
    error: bool = False  # show the field's error in place of its value
    odds: Odds = ()  # or show these, which are all quantiles or all probabilities
    periods: Periods | None = None  # those that the field summarises
    look: Look = PLAIN
    clip: Clip | None = None
    shows_mesh: bool = False
    animated: bool = False

    @property
    def shows_chances(self) -> bool:
        return any(isinstance(each, Exceedance) for each in self.odds)

    def shown(self, estimates: Estimates) -> dict[str | None, Floats]:
        """Pick what to show of the field's estimates: one layer, or several by their labels."""
        if self.field is None or not self.odds:
            errors = estimates.errors if self.error else None
            return {None: estimates.values if errors is None else errors}
        several = len(self.odds) > 1
        return {
            each.label if several else None: each.of(self.field, estimates) for each in self.odds
        }

    def along(self, z: Any) -> tuple["Scene", Any]:
        """Follow the raster of heights that ``z`` may name, and return the levels that are left."""
        if self.field is None:
            return self, z
        field, z = on_terrain(self.field, z)
        return replace(self, field=field), z

    def over_periods(self, time: Any, step: Any, period: Any, stat: Stat) -> "Scene":
        """Show a statistic of each period, if the options ask for one."""
        if period is None and not stat:
            return self
        if self.field is None:
            raise StdbError(f"--period and --stat need a value, but {self.name} shows only shapes")
        check_error(self.error, stat)
        periods = Periods.plan(self.field, time, step, period, stat, self.odds)
        assert periods is not None
        check_limit("frames", len(periods.starts), "--period")
        field = PeriodField(self.field, periods)
        name = field.domain.name
        return replace(self, name=name, field=field, samples=None, terraces=None, periods=periods)

    def within(self, regions: Relation | None) -> "Scene":
        """Cover only the polygons that ``--clip`` may name, and outline them."""
        if regions is None:
            return self
        boxes = [self.field.bounds] if self.field else [each.bounds for each in self.relations]
        sides = np.array([box or (-np.inf, -np.inf, np.inf, np.inf) for box in boxes])
        clip = clip_of(regions, self.frame, finite_bounds(sides.min(0)[:2], sides.max(0)[2:]))
        zones = np.empty(0, object) if self.outlines is None else clip.cut(self.outlines)
        return replace(self, clip=clip, outlines=np.array([*zones, clip.shape]))

    @property
    def heading(self) -> str:
        """The title, without a time."""
        return self.label if self.look.title is None else self.look.title

    @property
    def label(self) -> str:
        """What the colours stand for."""
        if self.look.label is not None:
            return self.look.label
        if len(self.odds) == 1:
            return f"{self.name}, {self.odds[0].label}"
        if self.shows_chances:
            return f"{self.name}, probability"
        return f"error of {self.name}" if self.error else self.name

    @property
    def caption(self) -> str:
        """How the values came about."""
        settings = self.field.settings if self.field else {}
        entry, approach = METHODS.get(settings.get("method", "")), settings.get("approach")
        method = entry.label if entry else ""
        if settings.get("discrete"):
            method = f"Discrete {method.lower()}"
        return f"{method} by {approach}" if method and approach else method

    def title(self, time: float | None, z: float | None = None) -> str:
        """Name the picture at a time and a level. A given title stands alone, if it can."""
        if self.look.title is not None and not self.animated:
            return self.look.title
        return " · ".join(filter(None, [self.heading, *self.labels(time, z)]))

    def labels(self, time: float | None, z: float | None = None) -> list[str]:
        """Spell whichever of a time and a level is given."""
        when = [] if time is None else [spell_time(time, self.frame)]
        if self.periods and time is not None:
            when = [self.periods.spell(time)]
        return when + ([] if z is None else [f"z = {z:g}"])

    def times(self, time: Any, step: Any, most: int) -> list[float | None]:
        """Resolve the options. With no time given, spread ``most`` over those that there are."""
        if self.periods:
            return self.periods.starts.tolist()
        if self.frame.time is None or time is not None or step is not None:
            chosen = choose_times(self.frame, self._sampled, time, step)
            if chosen is None:
                return [None]
            check_limit("frames", len(chosen), "--time")
            if self.field is not None:
                self.field.note_outages(chosen)
            return chosen.tolist()
        offered = self._offered_times()
        if len(offered) <= most:
            return offered.tolist()
        shares = np.linspace(0, 1, most) if most > 1 else np.array([0.5])
        chosen = offered[(shares * (len(offered) - 1)).round().astype(int)]
        shown = spell_time(chosen[0], self.frame) if most == 1 else f"{most} times"
        note(f"showing {shown}; --time chooses others{self.span}")
        return chosen.tolist()

    def levels(self, z: Any, count: int) -> list[float | None]:
        """Resolve the option ``z``, by default to levels spread through the field."""
        if self.field is None or "z" not in self.field.domain.axes:
            if z is not None:
                raise UsageError("--z needs a source with a z axis; --z-col names its column")
            return [None]
        if z is not None:
            return np.atleast_1d(np.asarray(z, dtype=float)).tolist()
        low, high = self.field.domain.lower[2], self.field.domain.upper[2]
        if not math.isfinite(high - low):
            raise StdbError(f"{self.name} has no bounds along z: give --z Z")
        digits = 1 - math.floor(math.log10((high - low) / count or 1))
        levels = (low + (np.arange(count) + 0.5) / count * (high - low)).round(digits).tolist()
        note(f"showing z = {', '.join(f'{z:g}' for z in levels)}; --z chooses other levels")
        return levels

    @property
    def span(self) -> str:
        """The first and last time, as the end of a message."""
        if not (sampled := self._sampled).size:
            return ""
        return f" (the data runs {spell_span(sampled, self.frame)})"

    @property
    def _sampled(self) -> Floats:
        if self.field is not None:
            return self.field.times
        return np.unique(np.concatenate([relation.times for relation in self.relations]))

    def _offered_times(self) -> Floats:
        sampled = self._sampled
        if not sampled.size:
            raise StdbError(f"{self.name} changes with time: give --time T")
        # Tuples that all start and end together may have no area at either time.
        field = self.field
        lone = field and field.jumps_in_time and field.samples is None and len(sampled) <= 2
        if lone or any(isinstance(relation, ConstraintRelation) for relation in self.relations):
            return np.unique(np.linspace(sampled[0], sampled[-1], _SMOOTH_STEPS))
        return sampled


def make_scene(
    sources: Sequence[Source],
    zones: Relation | None,
    error: bool,
    method: dict[str, Any],
    odds: Odds = (),
) -> Scene:
    """Settle what to show of one source, or of several relations together."""
    source = sources[0]
    wanted = error or bool(odds) or any(option is not None for option in method.values())
    if len(sources) == 1 and not wanted and (bands := _bands(source)):
        scene = replace(_shape_scene(bands), name=cast(Relation, source).name, ordered=True)
    elif len(sources) == 1 and (wanted or _has_value(source)):
        scene = _field_scene(source, error, method, odds)
    elif wanted:
        raise UsageError("a value or a method needs one relation; choose it with SOURCE:RELATION")
    else:
        scene = _shape_scene(sources)
    if zones is None:
        return scene
    if not isinstance(zones, RegionRelation):
        raise UsageError("--zones must be regions or lines")
    outlines = zones_in_crs(zones, scene.frame.crs).shapes
    if scene.frame.geographic:  # the data's longitudes may run past 180, or from 0 to 360
        outlines = at_every_turn(outlines)
    return replace(scene, outlines=outlines)


def _bands(source: Source) -> list[RegionRelation]:
    """Split the result of `contour`, wherever it has been since, into a relation per band."""
    if not isinstance(source, RegionRelation) or set(source.columns) != _CONTOUR_COLUMNS:
        return []
    lower, upper = (to_list(source.columns[end]) for end in ("lower", "upper"))
    if not all(isinstance(end, int | float | None) for end in (*lower, *upper)):
        return []
    rows: dict[tuple[float, float], list[int]] = {}
    for row, (low, high) in enumerate(zip(lower, upper, strict=True)):
        ends = -math.inf if low is None else low, math.inf if high is None else high
        rows.setdefault(ends, []).append(row)
    return [source.select(rows[ends]).replace(name=band_name(*ends)) for ends in sorted(rows)]


def _has_value(source: Source) -> bool:
    if not isinstance(source, Relation):
        return True
    if source.has_value():
        return True
    if len(candidates := source.value_candidates()) > 1:
        note(
            f"drawing only the shapes of {source.name}; --value chooses among {listed(candidates)}"
        )
    return False


def _field_scene(source: Source, error: bool, method: dict[str, Any], odds: Odds) -> Scene:
    if error + len(set(map(type, odds))) > 1:
        raise UsageError("a plot has one scale, so give one of --error, --quantile and --exceed")
    source = as_stations(source)
    field = field_for(odds, source, method, error=error)
    samples = field.samples
    if isinstance(source, PointRelation):
        with quietly():  # interpolating has said it all
            samples = samples or gather_samples(source.with_value(field.domain.name))[0]
    frame = field.domain.frame
    frame = frame if "t" in field.domain.axes else Frame(frame.crs)
    return Scene(
        field.domain.name, frame, field, samples, terraces=_terraces(source), error=error, odds=odds
    )


def _terraces(source: Source) -> ConstraintRelation | None:
    if not isinstance(source, ConstraintRelation) or source.roles.z:
        return None
    return None if source.tuple_source.regions is not None or varies_in_space(source) else source


def _shape_scene(sources: Sequence[Source]) -> Scene:
    drawn = [
        source
        for source in sources
        if isinstance(source, RegionRelation)
        or (isinstance(source, Relation) and source.roles.x and source.roles.y)
    ]
    if not drawn:
        raise StdbError("nothing has a geometry to draw; --x-col and --y-col name coordinates")
    crs = next((relation.crs for relation in drawn if relation.crs), None)
    drawn = [each if each.crs is None else in_crs(each, crs, what=each.name) for each in drawn]
    clocks = {relation.frame.time for relation in drawn if moves(relation)}
    if len(clocks) > 1:
        raise StdbError("the relations mix numeric and calendar time; plot them one at a time")
    name = ", ".join(relation.name for relation in drawn[:4])
    if len(drawn) > 4:
        name += ", …"
    return Scene(name, Frame(crs, next(iter(clocks), None)), relations=tuple(drawn))


def moves(relation: Relation) -> bool:
    """Whether a relation's shapes depend on the time."""
    if isinstance(relation, PointRelation) or getattr(relation, "table", None) is not None:
        return False
    return relation.roles.t is not None
