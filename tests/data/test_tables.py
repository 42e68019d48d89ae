import zipfile

import numpy as np
import openpyxl
import pytest

from jaxeeg.data.formats import spreadsheets
from jaxeeg.data.formats.tables import read_table
from jaxeeg.errors import InputError

PLAIN = "file,subject,valence\né.edf,01,7.5\nb.edf,02,3\n"
GERMAN = PLAIN.replace(",", ";").replace("7.5", "7,5")
SAVED = {
    "bom": PLAIN.encode("utf-8-sig"),
    "utf16": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf16 without bom": PLAIN.encode("utf-16-be"),
    "cp1252": GERMAN.encode("cp1252"),
    "sep line": f"sep=;\n{GERMAN}".encode(),
    "old mac": PLAIN.replace("\n", "\r").encode(),
    "title": f"Ratings, spring, by, day, 1\n\n{GERMAN};;\n\n".encode(),
    "untidy": ' File,SUBJECT\xa0,Valence,\n\n"e\u0301.edf" , 01, "7,5",\nb.edf,02,\uff13,'.encode(),
}


def read(tmp_path, content, required=("file",)):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, required)


def workbook(path, rows):
    book = openpyxl.Workbook()
    book.active.append(["Notes, on another sheet"])
    sheet = book.create_sheet()
    for row in rows:
        sheet.append(row)
    book.save(path)
    return path


def check(table):
    assert table.columns == ("file", "subject", "valence")
    assert table.text("file") == ["é.edf", "b.edf"]
    assert table.text("subject") == ["01", "02"]
    assert table.numbers("valence").tolist() == [7.5, 3.0]


@pytest.mark.parametrize("way", SAVED)
def test_a_table_reads_alike_however_it_was_saved(tmp_path, way):
    check(read(tmp_path, SAVED[way], ("file", "subject")))


def test_a_spreadsheet_keeps_its_row_numbers_and_error_cells(tmp_path):
    rows = [["Title"], [], ["File", "Subject", "Valence"], ["é.edf", "01", 7.5], ["b.edf", "02", 3]]
    table = read_table(workbook(tmp_path / "a.xlsx", rows), ("file",))
    check(table)
    assert table.rows == (4, 5)
    table = read_table(workbook(tmp_path / "b.xlsx", [["start"], ["#DIV/0!"]]), ("start",))
    with pytest.raises(InputError, match="row 2, column start: '#DIV/0!'"):
        table.numbers("start")


def test_a_stray_windows_byte_leaves_the_utf8_intact(tmp_path, caplog):
    assert read(tmp_path, "file\nü\n".encode() + b"\xe9\n").text("file") == ["ü", "é"]
    assert "row 3 is not Unicode" in caplog.text


def test_omitted_last_cells_are_empty(tmp_path):
    assert read(tmp_path, "file,note\na\nb,x\n").text("note") == ["", "x"]


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("file;x\na;1,234\n", [1.234]),
        ("file\tx\na\t1,234\nb\t0,5\n", [1.234, 0.5]),
        ("file;x\na;1.234,5\nb;\u22122\nc;n/a\n", [1234.5, -2, np.nan]),
    ],
)
def test_decimal_marks(tmp_path, content, values):
    np.testing.assert_equal(read(tmp_path, content).numbers("x"), values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('file,x\na,"1,234"\n', "row 2, column x: '1,234' could hold decimals or thousands"),
        ("file;x\na;2,5\nb;1.234\n", "row 3.*decimals or thousands"),
        ("file,x\n\na,1_0\n", "row 3.*not a number"),
        ("file,x\na,7,5\n", "row 2 has more cells"),
        ("file,x\na,1\nb", "row 3 ends before"),
        ('file,x\n"a,1\nb,2\n', "row 2 opens a quote"),
        ("file,x,X\na,1,2\n", "two columns are named 'x'"),
        ("files,x\na,1\n", "no column 'file'. Did you mean 'files'"),
        ("file,x\n", "no rows"),
        ("", "is empty"),
        ("file,x\nжизнь,1\n".encode("cp1251"), "row 2 is in a code page"),
        (b"PK\x03\x04 cut", "damaged or protected"),
    ],
)
def test_what_is_ambiguous_or_damaged_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content).numbers("x")


def test_limits(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "file", "stray"
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="stray cell"):
        read_table(tmp_path / "far.xlsx")
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(2**21))
    monkeypatch.setattr(spreadsheets, "MAX_UNPACKED_BYTES", 2**20)
    with pytest.raises(InputError, match="unpacks to more"):
        read_table(tmp_path / "big.xlsx")
    monkeypatch.setattr(spreadsheets, "MAX_ROWS", 2)
    with pytest.raises(InputError, match="limit of 2 rows"):
        read(tmp_path, PLAIN)


def test_ods_may_repeat_empty_cells_but_not_filled_ones_without_end(tmp_path):
    def row(text, rows=1, columns=1):
        value = f' office:value-type="string"><text:p>{text}</text:p></table:table-cell>'
        return (
            f'<table:table-row table:number-rows-repeated="{rows}"><table:table-cell '
            f'table:number-columns-repeated="{columns}"{value if text else "/>"}</table:table-row>'
        )

    def ods(rows):
        with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
            archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
            archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
            archive.writestr("content.xml", f'<table:table table:name="a">{rows}</table:table>')
        return read_table(tmp_path / "a.ods")

    assert ods(row("file") + row("x", 2) + row("", 1048000, 1024)).text("file") == ["x", "x"]
    with pytest.raises(InputError, match="over the limit"):
        ods(row("x", 5000, 16000))


def test_a_damaged_spreadsheet_is_refused_or_read_right(tmp_path):
    rows = [["file", "subject", "valence"], ["é.edf", "01", 7.5], ["b.edf", "02", 3]]
    sound = workbook(tmp_path / "a.xlsx", rows).read_bytes()
    rng, refused = np.random.default_rng(0), 0
    for at in rng.integers(len(sound), size=100):
        for content in (sound[:at], sound[:at] + rng.bytes(3) + sound[at + 3 :]):
            try:
                check(read(tmp_path, content))
            except InputError:
                refused += 1
    assert refused > 150


def test_damaged_text_changes_only_the_rows_that_were_hit(tmp_path):
    sound = "file,x\n" + "".join(f"f{i},{i}.5\n" for i in range(20))
    rng = np.random.default_rng(1)
    for at in rng.integers(7, len(sound), size=300):
        damaged = sound[:at] + rng.choice(list('",;\t\n\0x\xe9')) + sound[at + 1 :]
        try:
            table = read(tmp_path, damaged)
            pairs = set(zip(table.text("file"), table.numbers("x"), strict=True))
        except InputError as error:
            assert "row" in str(error)
        else:
            assert len(pairs & {(f"f{i}", i + 0.5) for i in range(20)}) >= 19
