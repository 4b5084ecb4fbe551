"""Headers that stand in comments, and cells that spaces part."""

import re

from stdb_formats.numbers import is_number

_SPACES = re.compile(rb'(?m)("[^"\r\n]*"|^#.*)|(?<=\S)[ \t]+(?=\S)')
_CELL = re.compile(rb'"[^"]*"|\S+')
# Lines that start with # or, from MATLAB, with %; then the first that does not.
_PREAMBLE = re.compile(rb"((?:[ \t]*+(?:[#%][^\r\n]*+)?(?:\r\n?|\n))++)([^\r\n]*+)")
_LABEL = re.compile(rb"(?i)(?:col(?:umn)?s|fields|variables|header|names)[ \t]*[:=][ \t]*")
_AXIS = re.compile(rb"(?i)[xyzt]|lon\w*|lat\w*|date|time|year|yy(?:yy)?|id|stn|site|station")


def spaces_as_tabs(text: bytes) -> bytes:
    """Turn the spaces between cells into tabs."""
    return _SPACES.sub(lambda match: match[1] or b"\t", text)


def with_bare_header(text: bytes, delimiter: str) -> bytes:
    """Take the names out of the comments above the data, as NumPy, gnuplot and buoys have them.

    The names are in the comment with one for each cell, whatever parts them. Of several, such as
    names and units, it is that with the most names of axes, or else the last.
    """
    if (found := _PREAMBLE.match(text)) is None:
        return text
    first = _split(found[2], delimiter)
    if len(first) < 2 or not _is_data(first):
        return text
    lines = found[1].splitlines()
    headers = {
        number: names
        for number, line in enumerate(lines)
        if (names := _names(line.lstrip(b" \t#%"), delimiter, len(first)))
    }
    if not headers:
        return text
    chosen = max(headers, key=lambda number: (_axes(headers[number]), number))
    line = lines[chosen].lstrip()
    if delimiter != " " and len(_split(line, delimiter)) == len(first) and line[:2] != b"# ":
        return text  # the sign is part of a name, as in "% cover" or "#"
    names = [
        b'"%s"' % each if b" " in each and b'"' not in each else each for each in headers[chosen]
    ]
    # The other comments are left as blank lines, so that every line keeps its number.
    head = [b""] * len(lines)
    head[chosen] = delimiter.encode().join(names)
    return b"\n".join([*head, text[found.start(2) :]])


def _split(line: bytes, delimiter: str) -> list[bytes]:
    if delimiter == " ":
        return _CELL.findall(line)
    mark = re.escape(delimiter.encode())
    cell = rb'((?:"[^"]*+"|[^%s])*+)%s' % (mark, mark)
    return [each.strip() for each in re.findall(cell, line + delimiter.encode())]


def _axes(cells: list[bytes]) -> int:
    return sum(_AXIS.fullmatch(cell) is not None for cell in cells)


def _is_data(cells: list[bytes]) -> bool:
    """Whether a line has measurements, and so is no header. Years may head columns."""
    numbers = [cell for cell in cells if is_number(cell.decode())]
    years = all(re.fullmatch(rb"[12]\d{3}", cell) for cell in numbers)
    return not years and _axes(cells) < 2


def _names(line: bytes, delimiter: str, count: int) -> list[bytes] | None:
    line = line[label.end() :] if (label := _LABEL.match(line)) else line
    for mark in dict.fromkeys([delimiter, ",", ";", "\t", "|", " "]):
        names = _split(line, mark)
        if mark == " ":
            names = [name.rstrip(b",;") for name in names]
        # Prose has as many words by chance, unless spaces part the data too.
        prose = mark == " " != delimiter and not _axes(names)
        if len(names) == count and not prose and not _is_data(names):
            return names if any(re.search(rb"[^-=_ ]", name) for name in names) else None
    return None
