import subprocess
import sys

import pytest

from gridstow.errors import InputError
from gridstow.tables.text import read_text


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(tmp_path, encoding, end):
    path = tmp_path / "a.txt"
    path.write_bytes(f"Süd €{end}1{end}".encode(encoding))
    text, notices = read_text(path)
    assert text == "Süd €\n1\n"
    assert bool(notices) == (encoding == "cp1252")


def test_a_named_code_page(tmp_path):
    path = tmp_path / "a.txt"
    path.write_bytes("Łódź".encode("cp1250"))
    assert read_text(path, encoding="cp1250") == ("Łódź", ())


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("absent", {}, "no such file"),
        ("", {}, "folder"),
        ("a.txt", {"max_bytes": 3}, "limit"),
        ("a.txt", {"encoding": "morse"}, "not known"),
        ("a.txt", {}, "line 2 holds a zero byte"),
    ],
)
def test_refusals(tmp_path, name, options, cause):
    (tmp_path / "a.txt").write_bytes(b"abcd\ne\0f")
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / name, **options)


def test_reading_text_loads_no_heavy_library():
    code = "import sys, gridstow.tables.text; print({'pandas', 'pyarrow'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
