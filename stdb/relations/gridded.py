"""What the layers below `analysis` know of a `Grid`: that it is a source."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from stdb.geometry.arrays import Bounds
from stdb.relations.field import Field
from stdb.relations.frame import Frame
from stdb.relations.roles import Roles


class Gridded(ABC):
    """Values in cells. It has a relation's name, frame, roles and origin, and defines its field."""

    bounds: Bounds

    @property
    @abstractmethod
    def name(self) -> str:
        """The name of the value."""

    @property
    @abstractmethod
    def frame(self) -> Frame:
        """The CRS and the sort of time."""

    @abstractmethod
    def as_field(self, value: str | None = None) -> Field:
        """Return the field of the cells, or of those of another variable."""

    @property
    def roles(self) -> Roles:
        """No column has any."""
        return Roles()

    @property
    def origin(self) -> Mapping[str, Any]:
        """A raster records none."""
        return {}
