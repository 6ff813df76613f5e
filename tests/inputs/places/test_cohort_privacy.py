"""Whatever is wrong with a cohort's file, nothing that it holds is said."""

import gzip
import io
import re
import traceback
import zipfile

import pandas as pd
import pytest
from people import COHORT
from projects import downscale

from downscaler.errors import InputError
from downscaler.inputs.places.cohort import read_cohort
from downscaler.inputs.text.sources import TableSource

HEADER = ["id", "latitude", "longitude", "first", "last", "height", "street"]
ROWS = [
    ["Quillon", "34.82731", "-86.91846", "2020-06-17", "2020-07-19", "7391", "Wrenfield Lane"],
    ["Zabdiel", "34.61958", "-86.47293", "2020-06-23", "2020-07-27", "6482", "Oxbarrow Close"],
    ["Yseulte", "34.35174", "-86.13867", "2020-06-29", "2020-07-21", "5937", "Marrowby Road"],
]
PLANTED = ["221b Hollyhock Street", "34°49'13N", "4917,263", "918273.645", 'Flat "9" Hollyhock']
SECRETS = re.compile(
    "|".join(re.escape(field.lstrip("-")) for row in ROWS for field in row)
    + r"|Hollyhock|Wrenfield|Oxbarrow|49'13|49\\'13|4917|918273|82731|03/04/2020|April|March"
)
BY_POSITION = {"site": 1, "latitude": 2, "longitude": 3, "start": 4, "end": 5}


def text(rows=ROWS, header=HEADER):
    return pd.DataFrame([header, *rows] if header else rows).to_csv(index=False, header=False)


def planted(column, value, row=1):
    return [
        [value if (r, c) == (row, column) else f for c, f in enumerate(fields)]
        for r, fields in enumerate(ROWS)
    ]


def workbook(*sheets):
    with pd.ExcelWriter(file := io.BytesIO()) as book:
        for name in sheets:
            pd.DataFrame(planted(1, PLANTED[0]), columns=HEADER).to_excel(
                book, sheet_name=name, index=False
            )
    return file.getvalue()


def damaged_workbook():
    """A number cell that holds words, which the library's own error quotes."""
    with (
        zipfile.ZipFile(io.BytesIO(workbook("people"))) as whole,
        zipfile.ZipFile(file := io.BytesIO(), "w") as copy,
    ):
        for name in whole.namelist():
            cell = rb'<c r="B2" t="n"><v>Hollyhock</v></c>'
            copy.writestr(name, re.sub(rb'<c r="B2".*?</c>', cell, whole.read(name)))
    return file.getvalue()


def locked_zip():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("Hollyhock.csv", text())
        archive.filelist[0].flag_bits |= 1
    return file.getvalue()


def parquet():
    return pd.DataFrame(planted(3, PLANTED[0]), columns=HEADER).to_parquet()


AMBIGUOUS = [[*row[:3], "03/04/2020", "05/06/2020", *row[5:]] for row in ROWS]
MOVED = ["Quillon", *ROWS[1][1:]]
# The file, its keys, and what the message must still say.
BROKEN = {
    "no header": (lambda: text(header=None), {}, "header_lines"),
    "data for a header": (
        lambda: text(planted(2, "x"), ROWS[0]),
        {"columns": BY_POSITION, "header_lines": 1},
        "line 1",
    ),
    "words for a header": (
        lambda: text(planted(1, "x"), [PLANTED[0]] * 5 + HEADER[5:]),
        {"columns": BY_POSITION},
        "line 3, column 2",
    ),
    "two latitudes": (lambda: text(header=[*HEADER[:6], "lat"]), {}, "column 2 or 7"),
    "a stray header": (lambda: text(header=["id", *PLANTED, "x"]), {}, "no column named"),
    "a wrong delimiter": (lambda: text(header=None), {"delimiter": "tab"}, "delimiter"),
    "a long row": (lambda: text() + ",".join([*ROWS[0], PLANTED[0]]) + "\n", {}, "line 5"),
    "cut short": (lambda: text()[:-40], {}, "line 4"),
    "an open quote": (lambda: text().replace("Zabdiel", '"Zabdiel'), {}, "line 3"),
    "a huge field": (lambda: text(planted(6, "Hollyhock" * 20_000)), {}, "line 3"),
    "dates in doubt": (lambda: text(AMBIGUOUS), {}, "line 2, column 4"),
    "another date format": (text, {"date_format": "12/31/2010"}, "line 2, column 4"),
    "an early end": (lambda: text(planted(4, "2020-06-17")), {}, "line 3, column 5"),
    "two addresses": (lambda: text([*ROWS, MOVED]), {}, "line 5, column 4"),
    "a wrong encoding": (lambda: text(planted(1, PLANTED[1])), {"encoding": "ascii"}, "decode"),
    "a NUL": (lambda: text().replace("Zabdiel", "Zabdiel\0"), {}, "line 3"),
    "a cut gzip": (lambda: gzip.compress(text().encode())[:-20], {}, "cut short"),
    "a locked zip": (locked_zip, {}, "Cannot unpack"),
    "a workbook": (lambda: workbook("Hollyhock"), {}, "line 3, column 2"),
    "several sheets": (lambda: workbook("Hollyhock", "Wrenfield"), {}, "several sheets"),
    "no such sheet": (lambda: workbook("Hollyhock"), {"sheet": "people"}, "no sheet"),
    "a damaged workbook": (damaged_workbook, {}, "Excel workbook"),
    "parquet": (parquet, {}, "line 3, column 4"),
    "cut parquet": (lambda: parquet()[:-30], {}, "Parquet"),
}


def saved(folder, content):
    path = folder / "cohort.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(path, **keys):
    source = TableSource(**{"path": path, "columns": COHORT} | keys)
    return read_cohort(source, [] if source.declared == BY_POSITION else ["height"], None)


def refusal(path, caplog, **keys):
    with pytest.raises(InputError) as caught:
        read(path, **keys)
    assert caught.value.__context__ is caught.value.__cause__ is None
    said = "".join(traceback.format_exception_only(caught.value)) + caplog.text
    assert not SECRETS.search(said.replace(str(path.parent), ""))
    assert str(path) in said
    return said


@pytest.mark.parametrize("value", PLANTED)
@pytest.mark.parametrize("column", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("row", [0, 2])
def test_a_bad_field_is_named_by_its_line_and_column(tmp_path, caplog, row, column, value):
    value = f"{value}e99" if column == 5 and value[-1].isdigit() else value
    path = saved(tmp_path, text(planted(column, value, row)))
    assert f"line {row + 2}, column {column + 1} " in refusal(path, caplog)


@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_file_is_refused_without_its_contents(tmp_path, caplog, name):
    content, keys, words = BROKEN[name]
    assert words in refusal(saved(tmp_path, content()), caplog, **keys)


@pytest.mark.parametrize("kind", [ValueError, InputError])
def test_an_error_of_unknown_words_is_withheld(tmp_path, caplog, monkeypatch, kind):
    def fail(*_):
        raise kind(PLANTED[0])

    monkeypatch.setattr("downscaler.inputs.text.parsing._parse", fail)
    assert kind.__name__ in refusal(saved(tmp_path, text()), caplog)


@pytest.mark.slow_except("no header")
@pytest.mark.parametrize("name", BROKEN)
def test_neither_the_screen_nor_the_log_holds_an_address(project, name):
    content, keys, words = BROKEN[name]
    saved(project.folder, content())
    prediction = {"locations": "file", "path": "cohort.csv", "columns": COHORT} | keys
    fitted = project.fit(code=2, prediction=prediction)
    checked = downscale("check", project.config(prediction=prediction), code=2)
    for said in (fitted.output, checked.output, (project.out / "run.log").read_text()):
        assert words in said
        assert not SECRETS.search(said.replace(str(project.folder), ""))


def test_a_duplicate_row_counts_once(tmp_path, caplog):
    cohort = read(saved(tmp_path, text([*ROWS, ROWS[1]])))[0]
    assert list(cohort.people[cohort.person]) == [row[0] for row in ROWS]
    assert "line 5: the row is a duplicate" in caplog.text
    assert not SECRETS.search(caplog.text.replace(str(tmp_path), ""))


def test_stays_that_overlap_at_one_address_are_not_two_addresses(tmp_path, caplog):
    again = [*ROWS[1][:4], "2020-07-21", *ROWS[1][5:]]
    said = refusal(saved(tmp_path, text([*ROWS, again])), caplog)
    assert "overlapping stays at one address, here and on line 3" in said
