import os

import pytest

from common.errors import InputError
from common.files import text
from common.files.text import read_text

TEXT = "bus,région\n1,Süd – Ost\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    ("encoding", "mark"),
    [("cp1252", "")]
    + [
        (encoding, mark)
        for encoding in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
        for mark in ("", "\ufeff")
    ],
)
def test_every_encoding_and_line_end_gives_the_same_text(tmp_path, encoding, mark, line_end):
    path = tmp_path / "file"
    path.write_bytes((mark + TEXT.replace("\n", line_end)).encode(encoding))
    assert read_text(path) == TEXT


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf16_without_a_mark_is_found_in_mostly_chinese_text(tmp_path, encoding):
    content = "% 这是一个六节点测试系统的数据文件\nx = 1;\n"
    (tmp_path / "file").write_bytes(content.encode(encoding))
    assert read_text(tmp_path / "file") == content


@pytest.mark.parametrize("end", [b"\x1a", b"\x1a\r\n", b"\0\0\0"])
def test_end_of_file_marks_are_dropped(tmp_path, end):
    (tmp_path / "file").write_bytes(b"a\r\n" + end)
    assert read_text(tmp_path / "file") == "a\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (bytes(range(256)) * 4, "not a text file"),
        (b"PK\x03\x04\x14\0\x06\0\x08\0\0\0!\0" + b"x" * 200, "not a text file"),
        ("abc".encode("utf-16")[:-1], "damaged"),
    ],
    ids=["binary", "workbook", "cut"],
)
def test_what_is_not_text_is_refused(tmp_path, content, cause):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "file")


def test_what_is_not_a_file_is_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    causes = {"absent": "no such file", ".": "folder", "pipe": "pipe", "x" * 999: "cannot read"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / name)


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "file").open("wb") as file:
        file.truncate(text.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit"):
        read_text(tmp_path / "file")
