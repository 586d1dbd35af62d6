"""The same table in any format or dialect reads the same, and a file that cannot be trusted is refused."""

import csv
import datetime
import io
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from syntax_lib._core.support.errors import InputError
from syntax_lib._readers import csv_text, load_layout, read_population
from syntax_lib._readers.grids import MAX_BYTES, MAX_COLUMNS, MAX_ROWS

ROWS = [["subpopulation", "age", "sex"], ["Süd", 1.234, "male"], ["NA", -2.5, "female"], ["01", 3, "male"]]
CLEAN = "subpopulation,age,sex\nSüd,1.234,male\nNA,-2.5,female\n01,3,male\n"
seeded = settings(derandomize=True, deadline=None, max_examples=100, database=None)


def assert_is_the_sample(population):
    assert population.labels == ("01", "NA", "Süd")
    assert population.features.tolist() == [[3, 1], [-2.5, 0], [1.234, 1]]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """No extension, since the format is told from the content."""
    return tmp_path_factory.mktemp("données (copy)") / "table"


def read(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_population(path)


DIALECTS = {
    "clean": CLEAN,
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "quotes": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "padding": CLEAN.replace(",", " , "),
    "header case": CLEAN.replace("subpopulation,age", " SubPopulation ,AGE"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "title": "Subpopulation\nExported,2024\n\n" + CLEAN,
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,\n  \n\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "row numbers": ",subpopulation,age,sex\n1,Süd,1.234,male\n2,NA,-2.5,female\n3,01,3,male\n",
    "fence": f"```csv\n{CLEAN}```\n",
    "combining accent": CLEAN.replace("ü", "u\u0308"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]},
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_dialects(path, dialect):
    assert_is_the_sample(read(path, DIALECTS[dialect]))


UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"]
WESTERN = ["Genève", "“north”", "€5", "°C", "ÅÄÖ", "ñ", "18\u201364"]
ENCODED = [(label, encoding) for label in WESTERN for encoding in [*UNICODE, "cp1252"]]
ENCODED += [(label, encoding) for label in ["≥65", "Łódź", "東京"] for encoding in UNICODE]


@pytest.mark.parametrize(("label", "encoding"), ENCODED)
def test_tables_and_layouts_keep_their_letters(path, label, encoding):
    for other in ["b", "bb"]:  # only a file of even length could be UTF-16
        population = read(path, f"subpopulation,age\n{label},1\n{other},2.5\n".encode(encoding))
        assert set(population.labels) == {label, other}
        assert len(population.remarks.notes) == (encoding == "cp1252")
        path.write_bytes(f"control: {label}\narm: {other}\n".encode(encoding))
        assert load_layout(path).control == [label]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_one_accent_at_the_end_of_a_long_file(path, encoding):
    labels = [f"{i} {'x' * 400}" for i in range(1500)]
    assert read(path, "\n".join(["subpopulation", *labels, "Genève"]).encode(encoding)).labels[-1] == "Genève"


def test_a_file_that_names_another_encoding(path):
    assert read(path, "encoding: cp1252\nsubpopulation\nGenève\n").labels == ("Genève",)


@pytest.mark.parametrize("content", [bytes(range(256)), b"arm: a\nvisit: \x01"])
def test_a_layout_that_is_no_text(path, content):
    path.write_bytes(content)
    with pytest.raises(InputError, match="save the file as UTF-8"):
        load_layout(path)


def test_frames_and_parquet(path):
    frame = pd.DataFrame(ROWS[1:], columns=ROWS[0])
    indexed = frame.set_index("subpopulation")
    for shape in [frame, frame.iloc[[2, 0, 1]], frame.convert_dtypes(), indexed, indexed.rename_axis(None)]:
        assert_is_the_sample(read_population(shape))
        pq.write_table(pa.Table.from_pandas(shape), path)
        assert_is_the_sample(read_population(path))
    assert_is_the_sample(read_population(pa.Table.from_pandas(frame.astype({"sex": "category"}))))


def test_row_numbers_of_a_frame_are_not_labels():
    with pytest.raises(InputError, match="no column 'subpopulation' among 'group'"):
        read_population(pd.DataFrame({"group": ["a", "b"]}))


def test_workbook_with_notes_a_title_and_a_margin(path):
    workbook(path, notes=[["Read me"]], data=[["Title"], [], *([None, *row] for row in ROWS)])
    assert_is_the_sample(read_population(path))


def test_sheets_that_both_fit_need_a_name(path):
    other = [["subpopulation"], ["x"]]
    workbook(path, old=other, new=ROWS)
    with pytest.raises(InputError, match="sheets 'old', 'new' could each be the table"):
        read_population(path)
    workbook(path, old=other, Subpopulations=ROWS)
    assert_is_the_sample(read_population(path))


@pytest.mark.parametrize(("cell", "shown"), [("#DIV/0!", "#DIV/0!"), ("=1+1", "#UNCALCULATED!")])
def test_spreadsheet_errors_are_not_empty_cells(path, cell, shown):
    workbook(path, data=[[], ["subpopulation", "cap"], ["a", 5], ["b", cell]])
    with pytest.raises(InputError, match=f"sheet 'data', row 4, column 'cap': '{shown}'"):
        read_population(path)


def test_merged_cells_hold_for_every_row(path):
    book = workbook(path, data=[["subpopulation", "closed"], ["a", True], ["b"], ["c"]])
    book["data"].merge_cells("B2:B3")
    book.save(path)
    assert read_population(path).closed.tolist() == [True, True, False]


def test_spreadsheet_dates_are_times(path):
    workbook(path, data=[["subpopulation", datetime.date(2020, 2, 1), datetime.date(2020, 1, 2)], ["a", 2, 1]])
    population = read_population(panel=path)
    assert (population.times, population.means.tolist()) == (("2020-01-02", "2020-02-01"), [[1, 2]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "has no rows"),
        ("subpopulation,age\n", "has no rows"),
        ("subpopulaton,age\na,1\n", "no column 'subpopulation'.*did you mean 'subpopulaton'"),
        ("subpopulation,age\n\na,1,5\nb,2\n", "row 3: 3 cells"),
        ("subpopulation,age,cap\na,1,5,\nb,2,\n", "row 2: 4 cells"),
        ("subpopulation,age,cap\na,1,5\nb,2\n", "row 3: 2 cells"),
        ('subpopulation,age\n"a\nb",1\nc,x\n', "row 4, column 'age': 'x'"),
        ('subpopulation,remark\na,"open\nb,x\n', "row 2: a quote is unclosed"),
        ("subpopulation,age,Age\na,1,2\n", "two columns are called 'Age'"),
        ("subpopulation,,age\na,1,2\n", "column 2 has values but no name"),
        ("a,1,2\nsubpopulation,x,y\nz,3,4\n", "row 1: data above the header"),
        ("subpopulation\na\nSubpopulation\nb\n", "row 3.*second header"),
        ("subpopulation,age\na,1\nTotal,1\n", "row 3.*row of totals"),
        (bytes(range(256)), "not an Excel file"),
        (bytes(1000), "not an Excel file"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"PAR1 cut short", "damaged"),
        (b"\xd0\xcf\x11\xe0 cut short", "damaged"),
    ],
)
def test_refusals_name_the_file_and_the_cause(path, content, message):
    with pytest.raises(InputError, match=message) as error:
        read(path, content)
    assert str(error.value).startswith(str(path))


def test_what_is_no_table(tmp_path):
    for source, message in [(tmp_path, "a folder"), (tmp_path / "absent", "No such file"), ([1], "not list")]:
        with pytest.raises(InputError, match=message):
            read_population(source)


def test_no_permission(path, monkeypatch):
    def forbid(*_):
        raise PermissionError(13, "Permission denied")

    path.write_text("")
    with monkeypatch.context() as patch, pytest.raises(InputError, match="Permission denied"):
        patch.setattr("builtins.open", forbid)
        read_population(path)


def test_limits_on_text(path):
    with pytest.raises(InputError, match="2,000,000 rows"):
        read(path, "subpopulation\n" + "a\n" * (MAX_ROWS + 1))
    with pytest.raises(InputError, match="5,000 columns"):
        read(path, "subpopulation" + ",x" * MAX_COLUMNS)
    with path.open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="bytes"):
        read_population(path)


def test_limits_come_before_expansion(path):
    book = workbook(path, data=ROWS)
    book["data"]["ZZ1000000"] = 1
    book.save(path)
    with pytest.raises(InputError, match="20,000,000 cells"):
        read_population(path)
    pq.write_table(pa.table({"subpopulation": np.zeros(MAX_ROWS + 1, dtype=np.int8)}), path)
    with pytest.raises(InputError, match="2,000,000 rows"):
        read_population(path)


def test_an_archive_that_is_no_workbook(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("table.csv", CLEAN)
    with pytest.raises(InputError, match=r"not an \.xlsx workbook"):
        read_population(path)


def test_reading_text_imports_no_heavy_package_and_writes_nothing(path):
    path.write_bytes(CLEAN.encode())
    before = path.stat().st_mtime_ns
    script = (
        "import sys; from syntax_lib._readers import read_population; known = set(sys.modules);"
        "read_population(sys.argv[1]); assert not {'pandas', 'pyarrow', 'python_calamine'} & (set(sys.modules) - known)"
    )
    subprocess.run([sys.executable, "-c", script, path], check=True)
    assert (path.stat().st_mtime_ns, path.read_bytes()) == (before, CLEAN.encode())


def test_csv_text():
    rows = [[0.1 + 0.2, np.float64(-1e-300), np.int64(-3), None, np.nan, True, np.False_]]
    rows += [["=1+1", "+a", "-1", "@a", "\ta", "\ra", 'a;"b"']]
    assert csv_text(["=x", "y"], rows) == (
        '\'=x,y\n0.30000000000000004,-1e-300,-3,,,true,false\n\'=1+1,\'+a,\'-1,\'@a,"\'\ta","\'\ra","a;""b"""\n'
    )


def test_csv_quotes_what_a_spreadsheet_could_split():
    assert csv_text(["a;=1", "a\t=1", "a b"], [[None]]) == '"a;=1","a\t=1",a b\n""\n'


labels = st.lists(st.text("=+-@'\",;|\t\n aé1", max_size=5), min_size=1, max_size=6).map(
    lambda starts: [f"{start}x{i}" for i, start in enumerate(starts)]
)
floats = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-9999, 9999).map(lambda n: n / 1000)


@seeded
@given(labels, st.data())
def test_our_csv_reads_back(path, names, data):
    values = [data.draw(floats) for _ in names]
    population = read(path, csv_text(["subpopulation", "x"], zip(names, values, strict=True)))
    assert [population.features[population.index(name), 0] for name in names] == values


@seeded
@given(
    labels,
    st.data(),
    st.sampled_from(",;\t"),
    st.sampled_from(".,"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_dialect_reads_back(path, names, data, separator, mark, quoting, encoding):
    truth = {"settles the mark": 0.5} | {name: data.draw(floats) for name in names}
    rows = data.draw(st.permutations([[name, repr(value).replace(".", mark)] for name, value in truth.items()]))
    text = io.StringIO()
    csv.writer(text, delimiter=separator, quoting=quoting).writerows([["subpopulation", "x"], *rows])
    population = read(path, text.getvalue().encode(encoding))
    assert {name: population.features[population.index(name), 0] for name in truth} == truth


@seeded
@given(st.integers(0, len(CLEAN)), st.binary(max_size=4), st.integers(0, 8))
def test_damage_never_crashes(path, start, junk, cut):
    data = CLEAN.encode()
    try:
        assert np.isfinite(read(path, data[:start] + junk + data[start + cut :]).features).all()
    except InputError as error:
        assert str(path) in str(error)
