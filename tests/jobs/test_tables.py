import re
from datetime import date, datetime

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT
from support.sweeps import job_tables

import daskmc as mc
from daskmc.jobs.sweeps.cells import Cells
from daskmc.jobs.tables import dates, numbers
from daskmc.jobs.tables.reader import read_table

JOB = mc.load_job(job_tables({}, valuation_date="2027-01-04"))
TRADES = [("Zürich", "put", 1250.5, 0.07, 70 / 365), ("007", "call", 100, 0.2, 1)]


def cells_of(folder, content, encoding="utf-8"):
    (folder / "cases.csv").write_bytes(content.encode(encoding))
    return Cells(JOB, folder / "cases.csv")


def trades(cells):
    jobs = [cells.job(cell) for cell in range(cells.count)]
    pairs = zip(cells.cases.ids, jobs, strict=True)
    return [(name, job.product.option, job.product.strike, job.model.vol, job.product.maturity) for name, job in pairs]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "content",
    [
        "id,option,strike,vol,maturity\nZürich,put,1250.5,0.07,2027-03-15\n007,,,,\n",
        'ID, Option,Product.Strike,model_vol,MATURITY\r\n\r\nZürich, PUT ,"1,250.50",7%,3/15/2027\r\n,,\r\n007',
        "Trades, today;;;;\r;;;;\rid;option;strike;vol;maturity\rZürich;Put;1.250,5;7 %;15.03.2027\r007;;100;0,2;1",
        'sep=|\nid|option|strike|vol|maturity\nZürich|put|1\'250.5|7E-2|15-Mar-27\n="007"||||\n',
        "\tA title\n\tid\toption\tstrike\tvol\tmaturity\tnotes\t\n"
        "\tZürich\tput\t1\xa0250,50 €\t0,070\t20270315\t1.5\n\t007",
        ",id,option,strike,vol,maturity\n0,Zürich,put,$1250.5,.07,2027-03-15 00:00:00\n1,007,call,100.0,0.2,1.0\n",
    ],
)
def test_a_table_reads_however_it_was_saved(tmp_path, content, encoding):
    cells = cells_of(tmp_path, content, encoding)
    assert trades(cells) == TRADES and ("Windows-1252" in str(cells.warnings)) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("id,strike\n", "no rows below its header"),
        ("90,0.2\n100,0.3\n", "has no header"),
        ("id,strik\na,90\n", "column 'strik': unknown key; did you mean 'strike'"),
        ("strike,Strike\n90,95\n", "row 1, column 2: 'Strike' is in the header twice"),
        ("strike,product.strike\n90,95\n", "sets product.strike, as column strike does"),
        ("id,type\na,call\n", "column 'type': is ambiguous"),
        ("id,strike\na,90\n\na,95\n", "row 4, column id: 'a' is also the id of row 2"),
        ("id;strike\n1.5;1.250\n", "row 2, column strike: '1.250' is ambiguous"),
        ("strike\tvol\n1,250\t20%\n", "row 2, column strike: '1,250' is ambiguous"),
        ("strike;vol\n1.250;0,2\n90;0.3\n", "row 2, column strike: '1.250' is ambiguous"),
        ("id,maturity\na,02/03/2027\n", "row 2, column maturity: '02/03/2027' is ambiguous"),
        ("id,maturity\na,2027-02-30\n", "row 2, column maturity: '2027-02-30' is not a number or a date"),
        ("id,maturity\na,2026-12-31\n", "row 2, column maturity: product.maturity = '2026-12-31': is before"),
        ("id,strike\na,1,250.5\n", "row 2, column 3: '250.5' has no name above it"),
        ('id,strike\na,90\n"b,95\nc,100\n', "row 3: a quote is never closed"),
        ("Title\nid,vol\na,0.2\nb,-0.2\n", "row 4, column vol: model.vol = -0.2: must be at least 0"),
        ("id,vol\na,#N/A\n", "row 2, column vol: model.vol = '#N/A': must be a number"),
        ("id,strike\na,90\nTotal,90\n", "row 3, column id: 'Total' looks like a row of totals"),
        ("id,maturity\na,46583\n", "row 2, column maturity: 46583 looks like a spreadsheet's day number"),
        ("id,strike\na\0,90\n", "line 2 has a NUL"),
        ("id\tstrike\na\t1.250\n", "write 1.2500 or 1250"),
        ("id;vol\na;12,500%\n", "write 12.5000% or 12500%"),
        ('id,strike\na,"90, 95"\n', "put semicolons between"),
        ("id,Spot price\na,90\n", "column 'Spot price': unknown key"),
        ("id,strike\na,nan\n", "row 2, column strike"),
        ("id,strike\na,9O\n", "row 2, column strike: '9O' is not a number"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_placed_and_explained(tmp_path, content, message):
    (tmp_path / "cases.csv").write_text(content)
    with pytest.raises(mc.InputError, match=re.escape(message)):
        JOB.sweep(cases=tmp_path / "cases.csv")


def test_other_cells_settle_the_decimal_mark_and_the_order_of_a_date(tmp_path):
    cells = cells_of(tmp_path, "strike;spot;vol;maturity\n1.250;1,250;0,2;02/03/2027\n90;;;15/03/2027\n")
    assert trades(cells)[0] == (1, "call", 1250, 0.2, 57 / 365) and cells.job(0).model.spot == 1.25
    assert cells_of(tmp_path, "strike\n100,5\n").job(0).product.strike == 100.5


def test_pasted_tables_keep_their_text_and_a_footer_draws_a_warning(tmp_path):
    (tmp_path / "cases.csv").write_bytes(b"```csv\nid,strike\nZ\xfcrich,90\nZ\xc3\xbcge,95\nSource: desk\n```\n")
    cells = Cells(JOB, tmp_path / "cases.csv")
    assert cells.cases.ids == ["Zürich", "Züge", "Source: desk"] and "row 5 sets no key" in cells.warnings[1]


@pytest.mark.parametrize("note", ["Valuation date,2027-06-01", "Valuation date: 1 June 2027", "Vol = 30%"])
def test_a_key_above_the_header_draws_a_warning(tmp_path, note):
    [warning] = cells_of(tmp_path, f"Strike ladder\n{note}\nscenario,strike\na,90\n").warnings
    assert "row 2" in warning and "is above the header, so it is not used" in warning


def test_lists_are_told_from_numbers(tmp_path):
    basket = JOB.with_values({"model.spot": [100, 100], "model.correlation": 0.5, "product.underlying": "basket"})
    (tmp_path / "cases.csv").write_text('id,spot\na,"1,100; 1,200"\nb,"100,110"\n')
    with pytest.raises(mc.InputError, match="row 3, column spot: '100,110' may be a list or a number"):
        Cells(basket, tmp_path / "cases.csv")
    assert cells_of(tmp_path, "type,fixings,past_fixings\nasian,2,104\n").job(0).product.past_fixings == (104,)


def test_rows_may_change_the_types_the_lists_and_the_valuation_date(tmp_path):
    content = (
        'Type,fixings,valuation date,maturity\nAsian,2027-07-05; 2028-01-04,,\nlookback,"[0.1]",2027-07-05,2028-01-04\n'
    )
    first, second = map(cells_of(tmp_path, content).job, [0, 1])
    assert (first.product.type, first.product.fixings) == ("asian", (182 / 365, 1.0))
    assert (second.product.type, second.product.fixings, second.product.maturity) == ("lookback", (0.1,), 183 / 365)


def test_the_example_book_is_priced_trade_by_trade():
    job = mc.load_job(ROOT / "experiments/jobs/book.toml", {"run.paths": 2000})
    saved = job.sweep(cases=ROOT / "experiments/jobs/book.csv").sel(case="Oslo 1")
    alone = job.with_values({"product.type": "asian", "product.fixings": 12, "product.maturity": 361 / 365})
    assert (saved.price, saved.vol, saved.type) == (alone.price().price, 0.2, "asian")


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(folder / "cases.xlsx")
    return book, folder / "cases.xlsx"


def test_a_workbook_gives_its_one_table(tmp_path):
    header = ["id", "option", "strike", "vol", "maturity"]
    rows = [["Trades"], [], header, ["Zürich", " Put", 1250.5, "7%", datetime(2027, 3, 15)], ["007"]]
    _, path = workbook(tmp_path, Notes=[["Read me"]], Trades=rows)
    assert trades(Cells(JOB, path)) == TRADES
    book, _ = workbook(tmp_path, Old=rows, New=[["id", "vol"], [1, 0.3], [2], [3]])
    book["New"].merge_cells("B2:B3")
    book.save(path)
    with pytest.raises(mc.InputError, match="has tables in sheets Old, New"):
        Cells(JOB, path)
    assert [(trade[0], trade[3]) for trade in trades(Cells(JOB, f"{path}#New"))] == [("1", 0.3), ("2", 0.3), ("3", 0.2)]


def test_a_workbook_that_cannot_be_trusted_is_refused(tmp_path):
    _, path = workbook(tmp_path, Trades=[["id", "strike"], ["a", "=90+5"]])
    with pytest.raises(mc.InputError, match="row 2, column B: the formula has no saved result"):
        Cells(JOB, path)
    for content in [path.read_bytes()[:200], b"\xd0\xcf\x11\xe0 old"]:
        path.write_bytes(content)
        with pytest.raises(mc.InputError, match="save it as"):
            Cells(JOB, path)


@given(st.floats(-1e12, 1e12), st.integers(0, 6), st.sampled_from([",.", ".,", " ,", "'.", "\u202f,"]))
def test_a_number_reads_back_in_any_style(value, decimals, style):
    text = f"{value:,.{decimals}f}".translate(str.maketrans(",.", style))
    assert numbers.readings(text)[style[1]] == float(f"{value:.{decimals}f}")


@given(st.dates(date(2000, 1, 1), date(2099, 12, 31)), st.sampled_from(["%F", "%d.%m.%Y", "%d/%m/%y", "%B %d, %Y"]))
def test_a_date_reads_back_in_any_style(day, style):
    assert dates.readings(day.strftime(style))[dates.DAY_FIRST] == day


@given(
    st.lists(st.sampled_from(["strike", "id", "vol", "9", ".", ",", ";", '"', "\n", "\t", "%", "[", "-"]), max_size=20)
)
def test_any_text_is_read_or_refused(tmp_path_factory, pieces):
    try:
        cells = cells_of(tmp_path_factory.mktemp("any"), "".join(["strike", *pieces]))
    except mc.InputError as error:
        assert "cases.csv" in str(error)
    else:
        assert cells.count >= 1


def test_columns_of_samples(tmp_path):
    for content in ["A run, the third\nx;y\n1,5;2.000\n2;3\n", "1.5,2000\n2,3\n"]:
        (tmp_path / "samples.csv").write_text(content)
        table = read_table(tmp_path / "samples.csv")
        assert [table.numbers(name).tolist() for name in table.names] == [[1.5, 2], [2000, 3]]
    (tmp_path / "samples.csv").write_text("x,y\n1,2\n3,nan\n")
    with pytest.raises(mc.InputError, match="row 3, column y: 'nan' is not a finite number"):
        read_table(tmp_path / "samples.csv").numbers("Y")
