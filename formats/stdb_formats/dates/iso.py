"""ISO 8601 dates and times."""

import datetime as dt

from stdb_formats.errors import UsageError


def parse_time(text: str) -> float | dt.datetime:
    """Read a number, or ISO 8601 down from a month."""
    text = text.strip()
    try:
        return float(text)
    except ValueError:
        pass
    is_month = len(text) == len("1987-07")
    try:
        instant = dt.datetime.fromisoformat(f"{text}-01" if is_month else text)
        return instant.astimezone(dt.UTC).replace(tzinfo=None) if instant.tzinfo else instant
    except (ValueError, OverflowError):
        raise UsageError(
            f"{text!r} is not a time: give a number or an ISO 8601 date such as 1987-07-04"
        ) from None
