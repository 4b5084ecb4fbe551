"""The RDB tables of the US Geological Survey: tabs, and a line of widths under the names.

A download has a table for each site, whose names start with the number of the site's own series.
"""

import re

_WIDTHS = re.compile(rb"\d+[sdn](?:\t\d+[sdn])+")
_SERIES = re.compile(rb"^\d+_(?=\d{5}(?:_|$))")  # before a parameter's code
_SAMPLE = 2**17  # bytes


def is_rdb(text: bytes) -> bool:
    """Whether the second line that is no comment has widths, such as ``5s 15s 20d``."""
    lines = (each for each in text[:_SAMPLE].splitlines() if each and not each.startswith(b"#"))
    _, second, third = (next(lines, b"") for _ in range(3))
    return bool(_WIDTHS.fullmatch(second)) and not _WIDTHS.fullmatch(third)


def as_one_table(text: bytes) -> bytes:
    """Put all the rows under one header, each on the line that it had."""
    lines = [b"" if line.startswith(b"#") else line for line in text.splitlines()]
    starts = [n - 1 for n, line in enumerate(lines) if n and _WIDTHS.fullmatch(line)]
    headers = [lines[start].split(b"\t") for start in starts]
    if not starts or any(len(set(header)) < len(header) for header in headers):
        return text
    if any(header != headers[0] for header in headers):
        headers = list(map(_without_series, headers))
    names = list(dict.fromkeys(name for header in headers for name in header))
    for start, end, header in zip(starts, [*starts[1:], len(lines)], headers, strict=True):
        lines[start : start + 2] = b"", b""
        if header != names:
            lines[start:end] = [_under(names, header, line) for line in lines[start:end]]
    lines[starts[0]] = b"\t".join(names)
    return b"\n".join(lines)


def _without_series(header: list[bytes]) -> list[bytes]:
    """Name columns by their parameters, unless a site has two series of one."""
    plain = [_SERIES.sub(b"", name) for name in header]
    return [new if plain.count(new) == 1 else old for old, new in zip(header, plain, strict=True)]


def _under(names: list[bytes], header: list[bytes], line: bytes) -> bytes:
    """Move a row's cells to their names. Any beyond its own header stay beyond them all."""
    cells = line.split(b"\t")
    by_name = dict(zip(header, cells, strict=False))
    return line and b"\t".join([*(by_name.get(name, b"") for name in names), *cells[len(header) :]])
