import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ranktwo._base.errors import RanktwoError
from ranktwo._base.text import MAX_TEXT_BYTES, parse_number, read_text

TEXT = "# modèle à 20 °C\n1 2\n"
WIDE = ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-32", *WIDE])
def test_encodings_and_line_ends_give_the_same_text(write, encoding, line_end):
    assert read_text(write("a.txt", TEXT.replace("\n", line_end).encode(encoding))) == TEXT


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"PK\x03\x04abc", "spreadsheet"),
        (b"\x1f\x8b\x08", "compressed"),
        (bytes(range(256)), "not a text file"),
        (TEXT.encode("utf-16")[:-1], "damaged UTF-16"),
    ],
)
def test_what_is_not_text_is_named(write, content, cause):
    with pytest.raises(RanktwoError, match=cause):
        read_text(write("a.txt", content))


def test_what_is_not_an_ordinary_file_is_named(tmp_path):
    os.mkfifo(tmp_path / "fifo")
    with (tmp_path / "large").open("wb") as file:
        file.truncate(MAX_TEXT_BYTES + 1)
    causes = {"absent": "no such file", ".": "folder", "fifo": "a pipe", "large": "64 MiB"}
    for name, cause in causes.items():
        with pytest.raises(RanktwoError, match=cause):
            read_text(tmp_path / name)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.5D3", 1500),
        ("1d-2", 0.01),
        (" +.5 ", 0.5),
        ("0500", 500),
        ("1.", 1),
        ("\N{MINUS SIGN}2", -2),
        ("0.25-100", 0.25e-100),
        *((text, None) for text in ["", ".", "1e", "1_0", "0x10", "1,5", "31-69", "1 km"]),
    ],
)
def test_number_spellings(text, value):
    assert parse_number(text) == value


@given(st.floats(allow_nan=False))
def test_numbers_survive_a_round_trip(value):
    assert parse_number(repr(value)) == value
