"""What all figures share: their look, and their way into a page or a PNG file."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

from matplotlib import font_manager, style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from common.files.storage import atomic_path
from common.wording import writable
from launch.report.page import Html

INK, MUTED, LINE = "#1f2933", "#5f6b7a", "#dfe4ea"
BLUE, ORANGE, GREEN, RED, PURPLE = "#2b6cb0", "#dd7a1f", "#2f855a", "#c53030", "#7c5cbf"

#: The width of every figure in points. A page shows a point as about 4/3 pixels.
WIDTH = 744
#: A figure with a row for each region or rank has at most so many.
MAX_ROWS = 60

_FONT = "DejaVu Sans"  # comes with matplotlib
_PAGE_FONTS = "system-ui, 'Segoe UI', Helvetica, Arial, sans-serif"
_STYLE = {
    "text.parse_math": False,  # a region may be called $x$
    "svg.fonttype": "none",  # text stays text, and the browser has fonts for every script
    "svg.hashsalt": "tieflow",  # the same results give the same file
    "font.family": _FONT,
    "font.size": 9,
    "text.color": INK,
    "axes.edgecolor": LINE,
    "axes.labelcolor": MUTED,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": LINE,
    "grid.linewidth": 0.6,
    "xtick.color": LINE,
    "xtick.labelcolor": MUTED,
    "ytick.color": LINE,
    "ytick.labelcolor": MUTED,
    "legend.frameon": False,
}


@contextmanager
def styled() -> Iterator[None]:
    """Our look, whatever the user's matplotlibrc says. Put `@styled()` on all that draws."""
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing|Matplotlib currently does not")
        yield


class Drawing(Figure):
    """A figure of the common width, whose height is in points."""

    def __init__(self, height: float, *, constrained: bool = True) -> None:
        super().__init__((WIDTH / 72, height / 72), layout="constrained" if constrained else None)
        self.tips: dict[str, str] = {}

    @classmethod
    def with_rows(cls, rows: int) -> "Drawing":
        """High enough for so many rows, an axis and a legend."""
        return cls(72 + rows * (24 if rows <= 6 else 18 if rows <= 20 else 12.5))

    def tip(self, text: str) -> str:
        """The `gid` for an artist that shows this text under the pointer."""
        gid = f"tip-{len(self.tips)}"
        self.tips[gid] = writable(text)
        return gid


def label_rows(axes: Axes, labels: Sequence[str]) -> None:
    """Name the rows 0, 1, … from the top down."""
    axes.set_yticks(range(len(labels)), labels, color=INK, size=9 if len(labels) <= 20 else 8)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x")


@styled()
def as_svg(drawing: Drawing, title: str) -> Html:
    """The drawing as an inline element. Its title must be unique in the page."""
    image = io.BytesIO()
    drawing.savefig(image, format="svg")
    root = ElementTree.fromstring(image.getvalue())
    prefix = re.sub(r"\W+", "-", title.lower())
    for node in list(root.iter()):
        _inline(node, prefix, drawing.tips)
    for metadata in root.findall("metadata"):
        root.remove(metadata)
    root.attrib = {"viewBox": root.attrib["viewBox"], "role": "img", "aria-label": title}
    return Html(ElementTree.tostring(root, encoding="unicode"))


def _inline(node: ElementTree.Element, prefix: str, tips: dict[str, str]) -> None:
    """Fit one node for a page, which needs no namespaces, shares its ids and should be small."""
    node.tag, node.tail = node.tag.rpartition("}")[2], None
    if len(node):
        node.text = None
    if node.tag == "g" and (gid := node.attrib.pop("id", "")) in tips:
        ElementTree.SubElement(node, "title").text = tips[gid]
    attributes = {}
    for key, value in node.attrib.items():
        if key == "id":
            value = f"{prefix}-{value}"
        elif key == "d":
            value = " ".join(re.sub(r"(\.\d)\d+", r"\1", value).split())
        elif key == "style":
            value = value.replace(f"'{_FONT}'", _PAGE_FONTS)
        else:
            value = re.sub(r"^(url\()?#", rf"\g<0>{prefix}-", value)
        attributes[key.rpartition("}")[2]] = value
    node.attrib = attributes


@styled()
def save_png(drawing: Drawing, path: Path, dpi: int = 150) -> None:
    """Write the drawing atomically."""
    for text in drawing.findobj(Text):
        if not text.get_text().isascii():
            _find_fonts(text)
    with atomic_path(path) as temporary:
        drawing.savefig(temporary, format="png", dpi=dpi)


def _find_fonts(text: Text) -> None:
    """Add installed fonts for the characters that ours lacks, and spell out those that none has."""
    families, lacking = [], set(text.get_text()) - {"\n"}
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name != _FONT):
        # matplotlib's font of last resort has a placeholder for every character.
        if lacking and not font.name.startswith("Last Resort") and Path(font.fname).exists():
            has_glyph = font_manager.get_font(font.fname).get_char_index
            if found := {character for character in lacking if has_glyph(ord(character))}:
                families.append(font.name)
                lacking -= found
    text.set_fontfamily(families or _FONT)
    text.set_text("".join(ascii(c)[1:-1] if c in lacking else c for c in text.get_text()))
