"""Fare tables, and through them the reader that all tables share."""

import csv
import zipfile

import openpyxl
import pytest

import smdp_jax as sj
from smdp_jax.revenue.readers.fares import fare_table
from smdp_jax.revenue.readers.fares.fare_table import read_fare_sheet
from smdp_jax.storage.csv_output import refuse_overwrite, unescape_formula, write_csv
from smdp_jax.tables.table_format import TableFormat

CLEAN = "class,fare,demand,sd\nPremière,1050,17.3,5.8\nM,567.5,45.1,15\n"
EXPECTED = ["Première", "M"], [1050, 567.5], [17.3, 45.1], [5.8, 15]


def read_fare_table(path, form=None):
    (table,) = read_fare_sheet(path, form).tables
    return table


def read(tmp_path, text, codec="utf-8", **form):
    path = tmp_path / "fares.csv"
    path.write_bytes(text.encode(codec))
    return read_fare_table(path, TableFormat(**form))


def contents(table):
    return table.names, table.fare.tolist(), table.demand.tolist(), table.demand_sd.tolist()


@pytest.mark.filterwarnings("ignore::smdp_jax.InputWarning")
@pytest.mark.parametrize("codec", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_encodings(tmp_path, codec):
    assert contents(read(tmp_path, CLEAN, codec)) == EXPECTED


def test_a_guessed_code_page_is_reported_and_can_be_named(tmp_path):
    text = CLEAN.replace("Première", "Łódź")
    with pytest.warns(sj.InputWarning, match="guessed.*--encoding"):
        read(tmp_path, text, "cp1250")
    assert read(tmp_path, text, "cp1250", encoding="cp1250").names[0] == "Łódź"


@pytest.mark.filterwarnings("ignore::smdp_jax.InputWarning")
@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(",", "\t"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\r\n"),
        CLEAN.replace(",", " , "),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        "Fares, summer 2024\n\n" + CLEAN.replace("\nM", "\n,,,\nM") + "\nTotal,,62.4,\n",
        "Klasse;Preis;Mean;SD\nPremière;1.050,00 €;17,3;5,8\nM;567,50 €;45,1;15\n",
        "class;fare;mean;sd\nPremière;1\xa0050;17,3;5,8\nM;567,5;45,1;15\n",
        "Std. Dev.,NOTE,Mean Demand,Price (USD),Fare Class\n"
        '15,x,45.1,$567.50,M\n5.8,,17.3,"$1,050",Première\n',
    ],
)
def test_forms_give_the_clean_result(tmp_path, text):
    assert contents(read(tmp_path, text)) == EXPECTED


def test_a_workbook_with_a_cover_sheet_and_an_offset_table(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About these fares"])
    sheet = book.create_sheet("Fares")
    rows = [["Title"], [], ["class", "fare", "demand", "sd"], *zip(*EXPECTED, strict=True)]
    for number, row in enumerate(rows, 3):
        for column, value in enumerate(row, 2):
            sheet.cell(number, column, value)
    book.save(tmp_path / "fares.xlsx")
    assert contents(read_fare_table(tmp_path / "fares.xlsx")) == EXPECTED
    sheet["E7"] = "#DIV/0!"
    book.save(tmp_path / "fares.xlsx")
    with pytest.warns(sj.InputWarning) as raised:
        read_fare_table(tmp_path / "fares.xlsx")
    assert "cell E7 holds an error" in str(raised[0].message)
    sheet["C7"], sheet["E7"] = "highest", 15
    book.save(tmp_path / "fares.xlsx")
    with pytest.raises(sj.InputError, match="sheet 'Fares', row 7, column 'fare'"):
        read_fare_table(tmp_path / "fares.xlsx")


def test_stdair_reads_as_it_is(data_dir):
    table = read_fare_table(data_dir / "fare_tables" / "stdair_rm02.csv")
    assert contents(table)[1:] == (
        [1050, 567, 534, 520],
        [17.3, 45.1, 39.6, 34],
        [5.8, 15, 13.2, 11.3],
    )
    assert table.names == ["class 1", "class 2", "class 3", "class 4"]


def test_flags_settle_what_the_file_does_not(tmp_path):
    text = "fare;demand\n1.050;17\n567;45\n"
    with pytest.raises(sj.InputError, match=r"line 2.*'1\.050' can be read two ways.*--decimal"):
        read(tmp_path, text)
    assert read(tmp_path, text, decimal="comma").fare.tolist() == [1050, 567]
    assert read(tmp_path, text, decimal="point").fare.tolist() == [567, 1.05]
    text = CLEAN.replace("fare", "Gebühr")
    with pytest.raises(sj.InputError, match="--column fare=HEADER"):
        read(tmp_path, text)
    assert contents(read(tmp_path, text, columns={"fare": "gebühr"})) == EXPECTED


def test_percentages(tmp_path):
    table = read(tmp_path, "fare,demand,cancel rate,no show (%)\n200,5,10%,5\n100,9,0.2,0.5\n")
    assert table.cancel_probability.tolist() == [0.1, 0.2]
    assert table.no_show_probability.tolist() == [0.05, 0.005]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("45.1", "NaN", "line 3, column 'demand': 'NaN' is not a number"),
        ("45.1", "", "line 3, column 'demand': the empty cell"),
        ("45.1", "-45.1", "line 3.*negative"),
        ("45.1", "1e999", "line 3.*not a number"),
        ("45.1", "45,1", "line 3 has 5 cells"),
        ("M,", "Première,", "line 3.*repeated class"),
        ("M,", '"M,', "line 3.*never closed"),
        ("1050,17.3,5.8\nM,", "$1050,17.3,5.8\nM,€", "one currency"),
        ("sd", "Fare", "could each be 'fare'"),
        (CLEAN[21:], "", "no rows"),
        (CLEAN[:21], "", "add a header row"),
    ],
)
def test_faults_say_where_they_are(tmp_path, old, new, message):
    with pytest.raises(sj.InputError, match=f"fares.csv.*{message}"):
        read(tmp_path, CLEAN.replace(old, new))


def test_files_past_the_limits_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(fare_table, "MAX_TABLE_BYTES", 20_000_000)
    monkeypatch.setattr(fare_table, "MAX_TABLE_ROWS", 1000)
    path = tmp_path / "big"
    with path.open("wb") as stream:
        stream.truncate(fare_table.MAX_TABLE_BYTES + 1)
    with pytest.raises(sj.InputError, match="over the limit of 20 MB"):
        read_fare_table(path)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(fare_table.MAX_TABLE_BYTES + 1))
    with pytest.raises(sj.InputError, match="unpacks to 20 MB"):
        read_fare_table(path)
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1000000"] = "fare", "far"
    book.save(path)
    with pytest.raises(sj.InputError, match="far cells"):
        read_fare_table(path)
    with pytest.raises(sj.InputError, match="1,000 rows"):
        read(tmp_path, "fare,demand\n" + "1,1\n" * 1001)


def test_a_cut_workbook_is_refused(tmp_path):
    path = tmp_path / "fares.xlsx"
    openpyxl.Workbook().save(path)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(sj.InputError, match="not a whole workbook"):
        read_fare_table(path)


def test_written_text_is_never_a_formula(tmp_path):
    cells = ["=1+1", "+A1", "-A1", "@SUM(1)", " =1", "'=1", "-6.38", "plain"]
    write_csv(tmp_path / "out.csv", cells, [])
    (written,) = csv.reader((tmp_path / "out.csv").read_text().splitlines())
    assert written == ["'" + cell for cell in cells[:6]] + cells[6:]
    assert list(map(unescape_formula, written)) == cells


def test_an_input_is_recognised_under_any_name(tmp_path):
    source = tmp_path / "in.csv"
    source.write_text(CLEAN)
    (tmp_path / "link.csv").symlink_to(source)
    for name in ("in.csv", "link.csv", "new/../in.csv"):
        with pytest.raises(sj.InputError, match="overwrite an input"):
            refuse_overwrite([tmp_path / name], [source])
