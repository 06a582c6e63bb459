"""PSS/E's RAW files of revisions 29 to 35, and RAWX. Both give records, and those the model."""

from pathlib import Path

from agents.formats.psse.conversion import model_of
from agents.formats.psse.raw import read_raw
from agents.formats.psse.rawx import read_rawx
from agents.model import GridModel
from common.files.text import read_text


def read_grid(path: Path) -> GridModel:
    """The grid in a file of either form, whatever its suffix."""
    text = read_text(path)
    read = read_rawx if text[:1000].lstrip().startswith("{") else read_raw
    return model_of(read(text, str(path)))
