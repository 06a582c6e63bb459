"""Numbers and names as messages, pages and figures write them."""

import re
from collections.abc import Sequence

#: What neither XML nor UTF-8 can hold. A path that is not UTF-8 arrives with surrogates.
_UNWRITABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f\ud800-\udfff\ufffe\uffff]")


def writable(text: str) -> str:
    """The text, with what a page cannot hold spelled out."""
    return _UNWRITABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def shortened(name: str, length: int = 24) -> str:
    """A name that fits into a figure. It keeps its end, where names tend to differ."""
    if len(name) > length:
        tail = length // 3
        name = f"{name[: length - tail - 1]}…{name[-tail:]}"
    return writable(name)


def counted(count: int, thing: str, plural: str = "s") -> str:
    """As in `1 tie` and `1,354 buses`."""
    return f"{count:,} {thing}{plural * (count != 1)}"


def listed(names: Sequence[str], most: int = 8) -> str:
    """As in `4, 5 and 6`, or `4, 5 and 12 more`."""
    shown = [*names[:most], f"{len(names) - most:,} more"] if len(names) > most else names
    return f"{', '.join(shown[:-1])} and {shown[-1]}" if shown[1:] else shown[0]


def fixed(value: float, decimals: int = 1) -> str:
    """With thousands separators and a real minus sign, which a zero never gets."""
    return f"{value:z,.{decimals}f}".replace("-", "−")


def power(value: float, largest: float | None = None) -> str:
    """MW, Mvar or MVA to three digits or more, which suits both a feeder and a continent.

    In a table, the `largest` value sets the decimals of all, so that they line up.
    """
    if largest is not None:
        return fixed(value, 1 if largest >= 100 else 2 if largest >= 1 else 4)
    size = abs(value)
    return fixed(value, 0 if size >= 100 else 1 if size >= 10 else 2 if size >= 1 else 3)


def scientific(value: float | None) -> str:
    """Two digits and an exponent. None stands for a value that is not finite."""
    return "–" if value is None else f"{value:.1e}" if value else "0"


def duration(seconds: float) -> str:
    """In seconds or milliseconds."""
    return f"{seconds:,.2f} s" if seconds >= 1 else f"{1e3 * seconds:,.1f} ms"


def data_size(count: float) -> str:
    """A number of bytes."""
    return f"{count / 1e6:,.1f} MB" if count >= 1e6 else f"{count / 1e3:,.1f} kB"


def words(text: str) -> frozenset[str]:
    """For a long list of names in the code."""
    return frozenset(text.split())
