"""Telling saved variables from code, and their formats apart, by a file's first bytes."""

import re

from common.files.storage import HDF5_SIGNATURE

GZIP = b"\x1f\x8b\x08"
OCTAVE_BINARY = b"Octave-1-"

_OCTAVE_HEADING = b"# Created by Octave"
#: Comments and blank lines, and then the opening of a variable.
_OCTAVE_VARIABLE = re.compile(rb"(?:\s*+[#%][^\r\n]*+)*?\s*+[#%] name: \w+\s+[#%] type: ")


def holds_variables(data: bytes, suffix: str) -> bool:
    """Whether a case file with this suffix, in lower case, was saved and is not a program."""
    if suffix == ".mat" or data.startswith((GZIP, HDF5_SIGNATURE, OCTAVE_BINARY)):
        return True
    if data.startswith(b"MATLAB ") and data[126:128] in (b"IM", b"MI"):
        return True
    # In a program, the same lines may be comments.
    opening = _opening(data)
    is_plausible = suffix != ".m" or opening.startswith(_OCTAVE_HEADING)
    return is_plausible and bool(_OCTAVE_VARIABLE.match(opening))


def is_octave_text(data: bytes) -> bool:
    """Whether saved variables are in Octave's text format, whose heading users may change."""
    opening = _opening(data)
    return opening.startswith(_OCTAVE_HEADING) or bool(_OCTAVE_VARIABLE.match(opening))


def _opening(data: bytes) -> bytes:
    """The first ASCII characters, in any of the Unicode encodings."""
    return data[:4096].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff")
