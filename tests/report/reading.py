"""Read a report as a browser would."""

from html.parser import HTMLParser
from xml.etree.ElementTree import TreeBuilder

from tests.grids.reference import command


class _Parser(HTMLParser):
    def __init__(self):
        super().__init__()
        self.tree = TreeBuilder()

    def handle_starttag(self, tag, attrs):
        self.tree.start(tag, dict(attrs))
        if tag == "meta":
            self.tree.end(tag)

    def handle_endtag(self, tag):
        assert self.tree.end(tag).tag == tag

    def handle_data(self, data):
        self.tree.data(data)


def parsed(document):
    parser = _Parser()
    parser.feed(document[document.index("<html") :].strip())
    return parser.tree.close()


def report(results, folder):
    command("report", results, "--out", folder / "report.html", "--overwrite")
    return parsed((folder / "report.html").read_text(encoding="utf-8"))


def text(node):
    return "".join(node.itertext())


def sections(page):
    return [section.get("id") for section in page.iter("section")]


def tables(page, section):
    """Each table of a section, as a list of rows by column title."""
    found = []
    for table in page.findall(f".//section[@id='{section}']//table"):
        header, *rows = ([text(cell) for cell in row] for row in table.iter("tr"))
        found.append([dict(zip(header, row, strict=True)) for row in rows])
    return found


def drawn(page, title, tag="text"):
    """The labels of a figure, or with `title` for a tag, its tips."""
    return [text(node) for node in page.find(f".//svg[@aria-label='{title}']").iter(tag)]


def number(cell):
    return float(cell.replace(",", "").replace("−", "-").removesuffix(" %"))
