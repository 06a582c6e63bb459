"""The parts of a page. A `str` is always text and gets escaped; only `Html` passes as markup."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple, TypeAlias

from common.files.storage import atomic_path
from common.wording import writable

#: Should text ever slip through as markup, the browser still runs and fetches nothing.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_ROWS_IN_VIEW = 20


@dataclass(frozen=True)
class Html:
    """Markup that is safe to put into a page."""

    markup: str


Content: TypeAlias = str | Html


class Section(NamedTuple):
    """A part of a page, with a heading and a link in the navigation."""

    title: str
    parts: Sequence[Content]


class Tile(NamedTuple):
    """A headline figure."""

    label: str
    value: str
    detail: str = ""
    alarm: bool = False


def joined(parts: Iterable[Content]) -> Html:
    """Parts one after another."""
    pieces = (part.markup if isinstance(part, Html) else escape(writable(part)) for part in parts)
    return Html("".join(pieces))


def element(tag: str, *parts: Content, **attributes: str) -> Html:
    """An element. Write `class_` for `class`; an empty attribute is left out."""
    written = "".join(
        f' {name.rstrip("_")}="{escape(writable(value))}"'
        for name, value in attributes.items()
        if value
    )
    return Html(f"<{tag}{written}>{joined(parts).markup}</{tag}>")


def paragraph(*parts: Content) -> Html:
    """Running text."""
    return element("p", *parts)


def name(text: str) -> Html:
    """A user's name for something, which may run from right to left without turning the line."""
    return element("bdi", text)


def flagged(text: str, alarm: bool) -> Content:
    """Text that stands out if it is cause for alarm."""
    return element("strong", text, class_="alarm") if alarm else text


def banner(kind: str, headline: str, *parts: Content) -> Html:
    """A verdict or a notice. `kind` is `good`, `bad`, `warning` or `note`."""
    return element("p", element("strong", headline), " ", *parts, class_=f"banner {kind}")


def tiles(items: Iterable[Tile]) -> Html:
    """A row of headline figures."""
    boxes = (
        element(
            "div",
            element("dt", tile.label),
            element("dd", flagged(tile.value, tile.alarm), element("small", tile.detail)),
        )
        for tile in items
    )
    return element("dl", *boxes, class_="tiles")


def meter(fraction: float, alarm: bool) -> Html:
    """A percentage with a bar, which is full at 100 %."""
    bar = element("i", style=f"width:{min(100 * fraction, 100):.0f}%", class_="over" * alarm)
    return joined([flagged(f"{100 * fraction:,.1f} %", alarm), element("b", bar, class_="meter")])


def table(
    header: Sequence[str],
    rows: Iterable[Sequence[Content]],
    text_columns: int = 1,
    *,
    stacks: bool = False,
) -> Html:
    """The first `text_columns` are set to the left, the numbers to the right. Long ones scroll.

    On a narrow screen, one that `stacks` shows each row as a list of headings and cells.
    """

    def row(tag: str, cells: Sequence[Content]) -> Html:
        kinds = ["text"] * text_columns + [""] * (len(header) - text_columns)
        titles = header if stacks and tag == "td" else [""] * len(header)
        triples = zip(cells, kinds, titles, strict=True)
        return element(
            "tr", *(element(tag, cell, class_=kind, title=title) for cell, kind, title in triples)
        )

    head, body = element("thead", row("th", header)), [row("td", cells) for cells in rows]
    whole = element("table", head, element("tbody", *body), class_="stacks" * stacks)
    if len(body) <= _ROWS_IN_VIEW:
        return element("div", whole, class_="table")
    hint = element("p", f"Scroll the table for all {len(body):,} rows.", class_="hint")
    return joined([element("div", whole, class_="table long"), hint])


def folded(title: str, *parts: Content) -> Html:
    """Parts that show on a click."""
    return element("details", element("summary", title), *parts)


def figure(svg: Html, *caption: Content) -> Html:
    """A drawing from `figures.canvas.as_svg`, and how to read it."""
    return element("figure", element("div", svg), element("figcaption", *caption))


def page(title: str, subtitle: str, opening: Iterable[Content], sections: Sequence[Section]) -> str:
    """A whole document, which refers to no other file."""
    links, bodies = [], []
    for section in sections:
        anchor = "-".join(section.title.lower().split())
        links.append(element("a", section.title, href=f"#{anchor}"))
        bodies.append(element("section", element("h2", section.title), *section.parts, id=anchor))
    head = element(
        "head",
        Html('<meta charset="utf-8">'),
        Html(f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'),
        Html('<meta name="viewport" content="width=device-width, initial-scale=1">'),
        element("title", f"{title} · tieflow"),
        element("style", Html(files(__package__).joinpath("style.css").read_text("utf-8"))),
    )
    header = element("header", element("h1", name(title)), paragraph(subtitle), *opening)
    body = element("body", header, element("nav", *links), element("main", *bodies))
    return f"<!DOCTYPE html>\n{element('html', head, body, lang='en').markup}\n"


def write_page(path: Path, document: str) -> None:
    """Write what `page` gave, atomically."""
    with atomic_path(path) as temporary:
        temporary.write_text(document, encoding="utf-8")
