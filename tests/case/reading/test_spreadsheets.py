"""Files as spreadsheets and people save them read the same as clean ones."""

import csv
import io
import tempfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import stochcgen
from stochcgen.case.reading.cells import NumberStyle
from stochcgen.case.write import case_files, settings_content
from tests.support.cases import rich_case


def clean_files():
    case = rich_case().edit("units", "peaker", fast_start=True, committable=True, startup_costs="10.5 20")
    case = case.replace(units=case.units.rename(index={"near": "Génératrice", "far": "007", "coal": "NA"}))
    return case.fingerprint(), dict(case_files(settings_content(case.settings), case.tables()))


FINGERPRINT, FILES = clean_files()


def written(rows, delimiter=",", end="\n", encoding="utf-8"):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=end).writerows(rows)
    return text.getvalue().encode(encoding)


def cells(rows, change):
    return [rows[0], *([change(cell) for cell in row] for row in rows[1:])]


def header(rows, change):
    return [[cell if cell in ("demand", "heat", "wind") else change(cell) for cell in rows[0]], *rows[1:]]


FORMS = {
    "byte-order mark": lambda rows: written(rows, encoding="utf-8-sig"),
    "UTF-16": lambda rows: written(rows, "\t", "\r\n", "utf-16"),
    "UTF-16 without a mark": lambda rows: written(rows, encoding="utf-16-be"),
    "Windows-1252": lambda rows: written(rows, encoding="cp1252"),
    "semicolons": lambda rows: written(rows, ";"),
    "separator hint": lambda rows: b"sep=;\n" + written(rows, ";"),
    "tabs": lambda rows: written(rows, "\t"),
    "decimal commas": lambda rows: written(cells(rows, lambda cell: cell.replace(".", ",")), ";"),
    "CRLF": lambda rows: written(rows, end="\r\n"),
    "CR": lambda rows: written(rows, end="\r"),
    "upper-case headers": lambda rows: written(header(rows, str.upper)),
    "padding": lambda rows: written([[f" {cell}\xa0" for cell in row] for row in rows]),
    "technology case": lambda rows: written(cells(rows, lambda cell: cell.upper() if cell.endswith("cgt") else cell)),
    "reordered columns": lambda rows: written(
        [row[:2][::-1] + row[2:] if "step" in rows[0] else row[::-1] for row in rows]
    ),
    "empty rows and columns": lambda rows: written(
        [line for row in rows for line in ([*row, "", ""], [], [""] * len(row))]
    ),
    "title": lambda rows: written([["Winter study, version 2"], [], *rows]),
    "TRUE": lambda rows: written(cells(rows, lambda cell: cell.replace("true", "TRUE"))),
    "yes": lambda rows: written(cells(rows, lambda cell: cell.replace("true", "yes"))),
    "1": lambda rows: written(cells(rows, lambda cell: cell.replace("true", "1"))),
    "decomposed accents": lambda rows: written(cells(rows, lambda cell: cell.replace("é", "e\u0301"))),
} | {
    f"blank as {word}": lambda rows, word=word: written(cells(rows, lambda cell: cell or word))
    for word in ("NaN", "-", "n/a")
}


def load(files):
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            (Path(folder) / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return stochcgen.load_case(folder)


@pytest.mark.parametrize("form", FORMS)
def test_form(form):
    case = load(
        {
            name: FORMS[form](list(csv.reader(io.StringIO(text)))) if name.endswith(".csv") else text
            for name, text in FILES.items()
        }
    )
    assert case.fingerprint() == FINGERPRINT
    assert list(case.units.index) == ["Génératrice", "007", "NA", "peaker"]


def test_profile_names_match_in_any_case():
    case = load(FILES | {"profiles.csv": FILES["profiles.csv"].upper()})
    assert case.wind_farms.at["hill", "profile"] == "WIND"
    assert case.scenarios["WIND"].tolist()[:2] == [0.5, 0.2]


@pytest.mark.parametrize(
    ("cell", "neighbours", "delimiter", "value"),
    [
        ("1,234", ["0,5"], ";", 1.234),
        ("1,234", ["2,000.5"], ",", 1234),
        ("1.234", [], ",", 1.234),
        ("1.234", ["2.000,5"], ";", 1234),
        ("1 234,5", [], ";", 1234.5),
        ("−1e3", [], ",", -1000),
        ("1,234", [], ";", None),
        ("1,234", ["0.5"], ",", None),
        ("1.234", ["0,5"], ";", None),
        ("1.234", [], ";", None),
    ],
)
def test_number(cell, neighbours, delimiter, value):
    style = NumberStyle([cell, *neighbours], delimiter)
    if value is None:
        with pytest.raises(ValueError, match="ambiguous"):
            style.number(cell)
    else:
        assert style.number(cell) == value


def succeeds_or_raises_our_error(files):
    try:
        case = load(files)
    except stochcgen.InputError as error:
        assert all(problem.file for problem in error.problems)
    else:
        assert case.replace().fingerprint() == case.fingerprint()


@given(st.sampled_from(sorted(FILES)), st.binary(max_size=200), st.integers(0, 300), st.integers(0, 300))
def test_any_bytes(name, noise, start, length):
    data = FILES[name].encode()
    succeeds_or_raises_our_error(FILES | {name: data[:start] + noise + data[start + length :]})


ODD = st.sampled_from(
    ["", "0", "-1", "1e400", "inf", "nan", "1.5", "1 2", "step", "name", "a", "wind", "true", "1e11", '"']
)


@given(
    st.sampled_from(sorted(FILES.keys() - {"case.toml"})),
    st.integers(0, 99),
    st.integers(0, 99),
    ODD | st.text(max_size=5),
)
def test_any_cell(name, row, column, text):
    rows = list(csv.reader(io.StringIO(FILES[name])))
    rows[row % len(rows)][column % len(rows[0])] = text
    succeeds_or_raises_our_error(FILES | {name: written(rows)})
