"""A check of the header of classic NetCDF, whose counts the library allocates on trust.

The grammar is that of the NetCDF Classic Format Specification, with the wider numbers of CDF-5.
"""

import os
from typing import BinaryIO

_TYPE_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))


def check_header(stream: BinaryIO, version: int) -> None:
    """Walk the header from just after the signature. Raise ValueError if it outruns the file."""
    size = os.fstat(stream.fileno()).st_size
    wide = 8 if version == 5 else 4

    def within(length: int) -> int:
        if stream.tell() + length > size:
            raise ValueError("its header is damaged or cut short")
        return length

    def number(width: int = wide) -> int:
        return int.from_bytes(stream.read(within(width)), "big")

    def skip(item_size: int) -> None:
        """Pass a count and that many items, padded to four bytes."""
        stream.seek(within(-(-number() * item_size // 4) * 4), os.SEEK_CUR)

    def entries() -> range:
        number(4)  # the tag of the list
        return range(within(number()))

    def skip_attributes() -> None:
        for _ in entries():
            skip(1)  # the name
            skip(_TYPE_SIZES.get(number(4), size))

    number()  # of records
    for _ in entries():  # dimensions: a name and a length
        skip(1)
        number()
    skip_attributes()
    for _ in entries():  # variables: a name, dimensions, attributes, then a type, size and offset
        skip(1)
        skip(wide)
        skip_attributes()
        number(4 + wide + (4 if version == 1 else 8))
