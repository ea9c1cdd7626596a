"""Short files and long ones, in each encoding that the manual names."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stochcgen import InputError
from stochcgen.case.reading.sheet import Findings
from stochcgen.case.reading.text_files import check_limits, read_text

UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"]


@pytest.mark.parametrize("encoding", [*UNICODE, "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "name\nZürich\n",
        "name\r\nÉvry\r\n",
        "name\r\nMálaga\r\nTromsø\r\n",
        "name;node;price (€/MWh)\r\nÎle-de-France;a;1\xa0234,5\r\n",
        "name,bus,mw\nÖrebro,São Paulo,300\n",
    ],
)
def test_a_few_accented_names_keep_their_letters(tmp_path, text, encoding):
    path = tmp_path / "buses.csv"
    path.write_bytes(text.encode(encoding))
    findings = Findings()
    assert read_text(path, findings) == text
    assert len(findings.warnings) == (encoding == "cp1252")


@settings(max_examples=300)
@given(st.lists(st.text(st.characters(categories=["L"]), min_size=1, max_size=6), min_size=1, max_size=3))
def test_utf_8_is_never_taken_for_another_encoding(tmp_path, names):
    text = "\n".join(["name", *names, ""])
    (tmp_path / "buses.csv").write_bytes(text.encode())
    assert read_text(tmp_path / "buses.csv", Findings()) == text


@pytest.mark.parametrize("encoding", UNICODE)
@pytest.mark.parametrize("header", ["name", "name ", "name  "])  # so that the first megabyte ends within a character
def test_the_rows_of_a_large_file_are_counted(tmp_path, header, encoding):
    path = tmp_path / "buses.csv"
    path.write_bytes((f"{header},x\n" + "東京電力パワーグリッド新宿変電所,1\n" * 30_000).encode(encoding))
    check_limits(path, ["name"], 30_000)
    with pytest.raises(InputError, match="limit of 29,999 rows"):
        check_limits(path, ["name"], 29_999)


@pytest.mark.parametrize(("data", "words"), [(b"PK\x03\x04rest", "is a workbook"), (bytes(range(255)), "is not text")])
def test_what_is_not_text_is_refused(tmp_path, data, words):
    (tmp_path / "buses.csv").write_bytes(data)
    with pytest.raises(InputError, match=words):
        read_text(tmp_path / "buses.csv", Findings())
