"""Workbooks: their cells' types, their sheets, damage, and size."""

import zipfile
from datetime import datetime, timedelta

import numpy as np
import pytest
from reading import ROWS, assert_samples, estimate, read, wired, written

from ros_adaptive_observer.cli import main
from ros_adaptive_observer.model.errors import InputError
from support import dataset

START = datetime(2024, 3, 4, 23, 59, 59)


def xlsx(path, corner=(0, 0), form="General", **sheets):
    """`form` is the number format of the first column."""
    with pytest.importorskip("xlsxwriter").Workbook(path) as workbook:
        first = workbook.add_format({"num_format": form})
        for name, rows in sheets.items():
            sheet = workbook.add_worksheet(name)
            for number, row in enumerate(rows, corner[0]):
                for index, cell in enumerate(row):
                    sheet.write(number, corner[1] + index, cell, None if index else first)
    return path


def ods(path, rows):
    """`rows` is the XML of one table's rows."""
    spaces = "".join(
        f' xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text")
    )
    body = f'<office:spreadsheet><table:table table:name="Log">{rows}</table:table></office:spreadsheet>'
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        document = (
            f"<office:document-content{spaces}><office:body>{body}</office:body></office:document-content>"
        )
        archive.writestr("content.xml", document)
    return path


def table(time=float, head=("t", "u", "y")):
    return [head, *((time(t), u, y) for t, u, y in ROWS)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "time"),
    [
        ("General", float),
        ("@", lambda t: str(t).replace(".", ",")),
        ("m/d/yy h:mm", lambda t: START + timedelta(seconds=t)),
        ("hh:mm:ss.000", lambda t: (36_000 + t) / 86_400),
        ("[h]:mm:ss", lambda t: (86_399 + t) / 86_400),
        ("h:mm:ss", lambda t: (86_399 + t) / 86_400),
        ("h:mm:ss", lambda t: (t - 1) / 86_400),
        ("[h]:mm:ss", lambda t: (t - 1) / 86_400),
    ],
)
def test_each_type_of_cell_gives_the_time(tmp_path, form, time):
    assert_samples(read(xlsx(tmp_path / "log.xlsx", form=form, Log=table(time))))


@pytest.mark.parametrize(
    ("form", "first", "date_1904"), [("h:mm:ss", 0, False), ("h:mm:ss", 0, True), ("[h]:mm", -3, True)]
)
def test_a_duration_of_days_keeps_its_value(tmp_path, form, first, date_1904):
    days = first + np.array([0, 0.5, 0.75, 1, 1.25, 2.25, 3.25, 4, 40])
    with pytest.importorskip("xlsxwriter").Workbook(tmp_path / "log.xlsx", {"date_1904": date_1904}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["t", "u", "y"])
        sheet.write_column(1, 0, days, book.add_format({"num_format": form}))
        for column in (1, 2):
            sheet.write_column(1, column, days)
    assert read(tmp_path / "log.xlsx").t == pytest.approx(86_400 * days)


def test_a_table_away_from_the_corner_keeps_its_rows_and_columns(tmp_path):
    rows = [["Rig 7"], [], *table(head=("Time\n(s)", "u", "y"))]
    path = xlsx(tmp_path / "named.csv", (3, 2), Log=rows)
    assert_samples(read(path))
    assert_samples(read(path, wired({"column": 4}, {"column": 5})))
    rows[9] = (0.06, "about 3", 1)
    with pytest.raises(InputError, match="sheet 'Log': line 13, column 'u': 'about 3'"):
        read(xlsx(path, (3, 2), Log=rows))


def test_text_that_was_opened_into_one_column(tmp_path):
    assert_samples(read(xlsx(tmp_path / "log.xlsx", Log=[[";".join(map(str, row))] for row in table()])))


def open_document_time(seconds):
    minutes, rest = divmod(round(abs(seconds), 2), 60)
    duration = f"{'-' * (seconds < 0)}PT{minutes // 60:02.0f}H{minutes % 60:02.0f}M{rest:05.2f}S"
    return f'<table:table-cell office:value-type="time" office:time-value="{duration}"/>'


@pytest.mark.parametrize("start", [None, 86_399, -1])
def test_an_open_document_sheet(tmp_path, start):
    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'.format
    number = '<table:table-cell office:value-type="float" office:value="{}"/>'.format
    time = number if start is None else lambda t: open_document_time(start + t)
    rows = ["".join(map(text, "tuy")), *(time(t) + number(u) + number(y) for t, u, y in ROWS)]
    assert_samples(
        read(ods(tmp_path / "log.ods", "".join(f"<table:table-row>{r}</table:table-row>" for r in rows)))
    )


@pytest.mark.slow
def test_the_sheet_is_chosen_where_it_is_in_doubt(tmp_path, capsys):
    others = {"Notes": [["Run on Monday"]], "Empty": [], "Gains": [("kp", "ki"), (1, 2), (3, 4)]}
    assert_samples(read(xlsx(tmp_path / "one.xlsx", **others, Log=table())))
    path = xlsx(tmp_path / "two.xlsx", **others, Slow=table(lambda t: 2 * t), Fast=table())
    with pytest.raises(
        InputError, match=r"several sheets hold data: 'Slow', 'Fast'\. Choose one with --sheet"
    ):
        read(path)
    with pytest.raises(InputError, match=r"no sheet 'Fats'\. It has: 'Fast'"):
        read(path, sheet="Fats")
    assert_samples(read(path, sheet="fast"))
    assert main(["inspect", str(path)]) == 0 and "3 sheets of data" in capsys.readouterr().out
    assert main(["inspect", str(path), "--sheet", "Slow"]) == 0 and "50 Hz" in capsys.readouterr().out


@pytest.mark.parametrize("share", [0.01, 0.5, 0.999])
def test_a_truncated_workbook_is_refused(tmp_path, share):
    content = xlsx(tmp_path / "log.xlsx", Log=table()).read_bytes()
    (tmp_path / "log.xlsx").write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match="truncated or damaged"):
        read(tmp_path / "log.xlsx")


@pytest.mark.slow
def test_a_workbook_that_unpacks_past_the_limits_is_refused(tmp_path):
    padded = xlsx(tmp_path / "padded.xlsx", Log=table())
    with (
        zipfile.ZipFile(padded, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("pad", "w") as part,
    ):
        for _ in range(501):
            part.write(bytes(10**6))
    far = xlsx(tmp_path / "far.xlsx", Log=[[1], *[[]] * 10**6, [None] * 16_000 + [1]])
    cell = (
        '<table:table-cell table:number-columns-repeated="16000" office:value-type="float" office:value="1"/>'
    )
    repeated = ods(
        tmp_path / "log.ods", f'<table:table-row table:number-rows-repeated="5000">{cell}</table:table-row>'
    )
    for path in (padded, far, repeated):
        with pytest.raises(InputError, match="the limit for a spreadsheet"):
            read(path)


@pytest.mark.slow
def test_emps_as_a_workbook_and_as_a_folder_gives_the_parameters_of_its_csv(tmp_path):
    path = dataset("emps/train.csv")
    rows = np.loadtxt(path, delimiter=",", skiprows=1).tolist()
    workbook = xlsx(tmp_path / "emps.xlsx", Log=[("t", "force", "position"), *rows])
    written(tmp_path / "run" / "drive.csv", "t,force", "{0},{1}".format, rows)
    written(tmp_path / "run" / "encoder.csv", "t,position", "{0},{2}".format, rows)
    expected = estimate(tmp_path, "emps", path)[1]
    for log in (workbook, tmp_path / "run"):
        assert estimate(tmp_path, "emps", log)[1] == pytest.approx(expected, rel=1e-9)
