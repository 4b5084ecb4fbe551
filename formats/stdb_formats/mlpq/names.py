"""Names and strings that MLPQ accepts, in place of any others."""

import re
import unicodedata
from collections.abc import Iterable

RESERVED = frozenset(
    """begin end area max min MAX MIN sum_max sum_min group display display_points into onto
    consult shell sh convt_t convt_l bye stop exit quit
    abs in not sqrt CREATE_VIEW""".split()  # noqa: SIM905 (the last line is the wider dialect's)
)


class Names:
    """Hands out legal names, never the same one twice."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = {*RESERVED, *taken}

    def take(self, wanted: str) -> str:
        """Return ``wanted`` if it is legal and free, and else something like it."""
        stem = candidate = _legal(wanted)
        number = 0
        while candidate in self._taken:
            number += 1
            candidate = f"{stem}_{number}"
        self._taken.add(candidate)
        return candidate

    def take_all(self, wanted: Iterable[str]) -> dict[str, str]:
        """Name each of several, letting those that can stay as they are choose first."""
        wanted = list(wanted)
        order = sorted(wanted, key=lambda name: name != _legal(name) or name in self._taken)
        given = {name: self.take(name) for name in order}
        return {name: given[name] for name in wanted}


def stand_in(text: str) -> str:
    """Return a text with nothing in it that could end a string."""
    if not text.isprintable():
        text = "".join(character if character.isprintable() else " " for character in text)
    return text.replace('"', "'")


def _legal(name: str) -> str:
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    plain = "_".join(re.findall(r"\w+", plain))
    return plain if plain[:1].isalpha() else f"n{plain}"
