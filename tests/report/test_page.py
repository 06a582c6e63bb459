"""The page stands alone, and users' text stays text."""

import os
import re
import shutil
import subprocess

import matplotlib as mpl
import pytest

from launch.report.page import element, table
from tests.report.conftest import NAMES
from tests.report.reading import drawn, parsed, report, tables

CHROMIUM = shutil.which("chromium")


@pytest.fixture(scope="module")
def file(oddly_named, tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    report(oddly_named, folder)
    return folder / "report.html"


def assert_names_are_text(page):
    assert {row["Region"] for row in tables(page, "regions")[0]} == set(NAMES)
    for figure in ("Graph of regions", "Voltages", "Time and bytes per region"):
        assert set(NAMES) <= set(drawn(page, figure))
    assert page.find(".//script") is None


def test_names_are_text_in_tables_and_figures(file):
    assert_names_are_text(parsed(file.read_text(encoding="utf-8")))


@pytest.mark.skipif(not CHROMIUM, reason="chromium is not installed")
def test_names_are_text_in_a_browser(file, tmp_path):
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync dump-dom" + " no-sandbox" * (os.geteuid() == 0)
    words = [*(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}", file.as_uri()]
    run = subprocess.run([CHROMIUM, *words], capture_output=True, encoding="utf-8", timeout=150)
    assert run.returncode == 0, run.stderr
    assert_names_are_text(parsed(run.stdout))


def test_every_reference_is_to_one_place_in_the_page(file):
    document = file.read_text(encoding="utf-8")
    assert not re.search(r"://|@import|\bsrc=", document)
    nodes = list(parsed(document).iter())
    ids = [f"#{node.get('id')}" for node in nodes if "id" in node.attrib]
    assert len(ids) == len(set(ids))
    links = {node.get("href") for node in nodes if "href" in node.attrib}
    clips = {node.get("clip-path")[4:-1] for node in nodes if "clip-path" in node.attrib}
    assert links
    assert clips
    assert links | clips <= set(ids)


def test_the_users_matplotlib_settings_change_nothing(file, oddly_named, tmp_path):
    with mpl.rc_context({"text.usetex": True, "svg.fonttype": "path", "axes.facecolor": "black"}):
        report(oddly_named, tmp_path)
    assert (tmp_path / "report.html").read_bytes() == file.read_bytes()


def test_text_is_escaped_everywhere():
    assert element("p", "<&\udcff\0", title='"').markup == (
        r'<p title="&quot;">&lt;&amp;\udcff\x00</p>'
    )
    assert "<i>" not in table(["<i>"], [["<i>"]]).markup
