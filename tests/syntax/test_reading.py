import gzip

import pytest

from lampdsl.errors import ModelError, UsageError
from lampdsl.syntax.names import normal_name
from lampdsl.syntax.source_files import decode, read_source

TEXT = "param µ = 1 “Größe”\nN’ = µ × N\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode(encoding, mark, line_end):
    assert decode((mark + TEXT.replace("\n", line_end)).encode(encoding), "m") == TEXT


def test_windows_1252():
    assert decode(TEXT.encode("cp1252"), "m") == TEXT


@pytest.mark.parametrize(
    "data", [b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", gzip.compress(b"x" * 99, mtime=0), b"\0" * 64, b"\xff\xfea"]
)
def test_binary_files_are_refused(data):
    with pytest.raises(ModelError, match="E103"):
        decode(data, "m")


def test_a_missing_file_or_a_folder_is_a_wrong_call(tmp_path):
    (tmp_path / "lamprey.lamp").touch()
    with pytest.raises(UsageError, match=r"did you mean lamprey\.lamp"):
        read_source(tmp_path / "lamprey")
    with pytest.raises(UsageError, match="E101"):
        read_source(tmp_path)


def test_one_spelling_for_each_name():
    assert normal_name("e\u0301\u00b5") == "\u00e9\u03bc"
    assert normal_name("K₁") == "K₁"
    assert normal_name("N[1, huron]") == "N[1,huron]"
