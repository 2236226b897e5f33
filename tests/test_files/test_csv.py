import pytest

from mtd_gym import InputError

COSTS = [[0.5, 1.25], [2.0, 0.75]]
NAMED = "from,web,café\nweb,0.5,1.25\ncafé,2,0.75\n"


@pytest.mark.parametrize(
    "content",
    [
        NAMED,
        "0.5,1.25\n2,0.75",
        "web,café\n0.5,1.25\n2,0.75\n",
        "café,web\n0.75,2\n1.25,0.5\n",
        "café,0.75,2\nweb,1.25,0.5\n",
        ",café,web\nweb,1.25,0.5\ncafé,0.75,2\n",
        '"web","café"\n"web",0.5,1.25\n"café",2,0.75\n',
        " , WEB , Cafe\u0301\u00a0\n Web , 0.5 , 1.25 \nCAFÉ,2, 0.75\n",
        ";web;café\r\nweb;0,5;1,25\r\ncafé;2;0,75\r\n;;\r\n",
        "0,5;1,25\n2;0,75\n",
        '"0,5","1,25"\n2,"0,75"\n',
        "5.0E-01,1.25E+00\n2.0E+00,7.5E-01\n",
        "sep=;\n0.5;1.25\n2;7.5E-01\n",
        "0,5\t1,25\r2\t0,75\r",
        "Costs, in euros\nExported,2024-05-01\n\n" + NAMED + "\n\n",
        "2024\n" + NAMED,
        "Costs\n0.5,1.25\n\n2,0.75\n",
        ",,,,\n,,web,café,\n,web,0.5,1.25,\n,café,2,0.75,\n",
        *(NAMED.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252", "mac_roman")),
    ],
)
def test_matrix_forms(matrix, content):
    assert matrix(content) == COSTS


@pytest.mark.parametrize(
    ("names", "encoding"),
    [(("сеть", "база"), "cp1251"), (("網", "倉庫"), "cp932"), (("3.10", "3.9"), "ascii")],
)
def test_names_in_any_code_page_and_names_like_numbers(matrix, names, encoding):
    a, b = names
    for text in (f",{b},{a}\n{a},1.25,0.5\n{b},0.75,2\n", f"{b},{a}\n0.75,2\n1.25,0.5\n"):
        assert matrix(text.encode(encoding), names) == COSTS


def test_one_configuration(matrix):
    for text in ("0.5", ",web\nweb,0.5", "web\n0,5", "web,0.5"):
        assert matrix(text, ["web"]) == [[0.5]]


def test_thousands(matrix):
    assert matrix('"1,200.5",3\n"2,000",4\n') == [[1200.5, 3], [2000, 4]]
    assert matrix("1.200,5;3\n2 000;4\n") == [[1200.5, 3], [2000, 4]]
    assert matrix("1.200;3\n2;4\n", decimal=",") == [[1200, 3], [2, 4]]
    assert matrix("1.200;3\n2;4\n", decimal=".") == [[1.2, 3], [2, 4]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (NAMED.replace("1.25", ""), "line 2, column 3 is empty"),
        (NAMED.replace("1.25", "-1"), "line 2, column 3 is negative"),
        (NAMED.replace("1.25", "NaN"), "line 2, column 3 is 'NaN'"),
        (NAMED.replace("1.25", "1,25"), "wrong shape"),
        (NAMED.replace("\nweb", "\nwbe"), "line 2, column 1.*did you mean 'web'"),
        (NAMED.replace("\ncafé", "\nweb"), "duplicate name"),
        (NAMED + "total,2.5,2\n", "wrong shape: 3 rows"),
        ("a,b\n1,2\n3,4\n", "line 1, column 1.*names no configuration"),
        ("1,2\n3,4\n5,6\n", "wrong shape"),
        ("#REF!,#REF!\n3,4\n5,6\n", "line 1, column 1 is '#REF!'"),
        ("1,2,3\n4,5,6\n", "wrong shape"),
        ("1.200;3\n2;4\n", "line 1, column 1.*ambiguous"),
        ('"1,200",3\n2,4\n', "ambiguous"),
        ("1.200\t950\n2\t4\n", "ambiguous"),
        ("0,5;0.5\n2;4\n", "decimal point.*decimal comma"),
        ("", "empty"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_matrix_errors(matrix, content, message):
    with pytest.raises(InputError, match=r"migration_cost: .*t\.csv: .*" + message):
        matrix(content)


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("1.5\n2\n0.25\n", {}),
        ("1.5E+00\n2\n2.5E-01\n", {}),
        ("web,db,remarks\n1.5,9,\n2,9,slow\n0.25,9,\n", {}),
        ("hours\n1.5\n\n2\n0.25\n", {}),
        ("hours\n1,5\n2\n0,25\n", {}),
        ("Red team, May\n\nhours\n1,5\n2\n0,25\n", {}),
        ("1,5\n2\n0,25\n", {"csv": {"decimal": ","}}),
        ("date,hours\n2024-01-02,1.5\n2024-01-03,2\n2024-01-04,0.25\n", {}),
        ("db,Web\n9,1.5\n9,2\n9,0.25\n9,\n", {}),
        ("3.9,3.10\n9,1.5\n9,2\n9,0.25\n", {"names": ("3.10", "3.9")}),
        ("Log;2024\nid; Hours \n1;1,5\n2;2\n3;0,25\n", {"column": "hours"}),
        ("id,hours,note\n1,1.5,a;b\n2,2,c;d\n3,0.25,e;f\n", {"column": "hours"}),
        ("id\tdurée\n1\t1.5\n2\t2\n3\t0.25\n".encode("cp850"), {"column": "durée"}),
        ("stack,hours\nweb,1.5\ndb,7\nWEB,2\nweb,0.25\n", {"name_column": "stack"}),
    ],
)
def test_sample_forms(samples, content, keys):
    assert samples(content, **keys) == [1.5, 2, 0.25]


def test_a_word_under_a_one_word_line_is_a_header_with_a_warning(samples):
    with pytest.warns(UserWarning, match=r"line 2, column 1 \('timeout'\) is read as the header"):
        assert samples("hours\ntimeout\n3\n") == [3]


def test_two_samples_with_decimal_commas(samples):
    assert samples("hours\n1,5\n2,5\n") == [1.5, 2.5]


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("1,5\n2,5\n", {}, "ambiguous"),
        ("id,hours\n1,5\n", {}, "add a column key"),
        ("id,hours\n1,5\n", {"column": "huors"}, "did you mean 'hours'"),
        ("id,hours\n1,5,5\n", {"column": "hours"}, "more cells than the header"),
        ("id,hours\n1,\n2,3\n", {"column": "hours"}, "line 2, column 2 is empty"),
        ("hours,hours\n1,2\n", {"column": "hours"}, "duplicate column"),
        ("hours\nn/a\n3\n", {}, "line 2, column 1 is 'n/a'"),
        ("hours\ntimeout\n3\n", {"column": "hours"}, "line 2, column 1 is 'timeout'"),
        ("1.5h\n3\n", {}, "line 1, column 1"),
        ("hours\nabout 1.5\n3\n", {}, "line 2, column 1.*a header or a time"),
        ("90 minutes or so\n3\n", {}, "line 1, column 1.*a header or a time"),
        ("hours\n１２．５\n3\n", {}, "line 2, column 1.*a header or a time"),
        ("run,time\n1,01:30\n2,02:10\n", {}, "add a column key"),
        ("day,hours\nMon,1\nTue,3\nTotal,4\n", {}, "line 4 is a summary"),
        ("hours\n", {}, "no attack times"),
        ('hours,note\n1,"open\n2,x\n3,y\n', {}, "never closed"),
        ('"a;b\n"1";2', {}, "line 1: a quote is never closed"),
        ('"a;b\n"1";2\n"2";3\n', {}, "line 1: a quote is never closed"),
        ("stack,hours\nweb,1\ndb,7\n", {}, "add name_column: stack"),
        ("stack,hours\nweb,1\nwbe,7\n", {"name_column": "stack"}, "did you mean 'web'"),
        ("stack,hours\ndb,7\n", {"name_column": "stack"}, "no row names 'web'"),
    ],
)
def test_sample_errors(samples, content, keys, message):
    with pytest.raises(InputError, match=r"\(web\).*t\.csv: .*" + message):
        samples(content, **keys)


def test_a_very_long_quoted_header_is_read(samples):
    long_label = "x" * 20_000
    assert samples(f'"{long_label}";"hours"\n"1";2.5\n"2";4\n', column="hours") == [2.5, 4]


LONG = "from,to,cost\nweb,web,0.5\nweb,café,1.25\ncafé,web,2\ncafé,café,0.75\n"
TURNED = ",web,café\nweb,0.5,2\ncafé,1.25,0.75\n"


@pytest.mark.parametrize(
    "content",
    [
        *(
            c + TURNED
            for c in ("to \\ from", "To/From", "nach \\ von", "from → to ↓", "↓ to → from")
        ),
        ",from,\n" + TURNED,
        *(NAMED.replace("from", c) for c in ("from \\ to", "to → / from ↓", "cost to move from")),
        ";web;café\nweb;€0,50;1,25 €\ncafé;EUR 2;0,75\n",
        ",web,café\nweb,$0.50,$1.25\ncafé,2 USD,US$0.75\n",
        ",web,café,notes\nweb,0.5,1.25,see ticket 12\ncafé,2,0.75,\n",
        "notes,,web,café\nslow,web,0.5,1.25\n,café,2,0.75\n",
        ",web,notes,café\nweb,0.5,,1.25\ncafé,2,,0.75\n",
        ";web;café;notes\nweb;0,5;1,25;2024\ncafé;2;0,75;slow\n",
        "web,0.5,1.25,slow\ncafé,2,0.75,\n",
        ",0,1\n0,0.5,1.25\n1,2,0.75\n",
        "0,1\n0.5,1.25\n2,0.75\n",
        LONG,
        "Costs\n\n,Cost (EUR),Target,Source,note\n0,2,web,café,x\n1,1.25,café,web,\n"
        "2,0.5,web,web,\n3,€0.75,café,café,\n",
    ],
)
def test_directions_currencies_notes_and_the_long_form(matrix, content):
    assert matrix(content) == COSTS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (";web;café\nweb;950;1,200\ncafé;350;150\n", "'1,200', which is ambiguous"),
        ("to" + TURNED, "corner cell is 'to', which is ambiguous"),
        (NAMED.replace("0.5", "€1").replace("0.75", "$1"), "'€1' and .*'.1', two currencies"),
        (",web,café,notes\nweb,0.5,1,25\ncafé,2,0.75,\n", "wrong shape"),
        (LONG.replace("café,web,2\n", ""), "from café to web is missing"),
        (LONG + "web,café,3\n", "from web to café is repeated, on line 3 and line 6"),
        (LONG.replace("web,web", "web,wbe"), "line 2, column 2.*did you mean 'web'"),
        (LONG.replace("from,to", "x,y"), "which column is from"),
        (LONG.partition("\n")[2], "which column is from"),
        (",web,café\nweb,low,high\ncafé,high,low\n", "line 2, column 2 is 'low'"),
        ("cheap\ndear\n", "no row holds costs"),
    ],
)
def test_what_a_matrix_may_not_do(matrix, content, message):
    with pytest.raises(InputError, match=message):
        matrix(content)


def test_one_column_that_resembles_row_names_from_r_names_its_faulty_cell(samples):
    with pytest.raises(InputError, match="line 2, column 1 is '1x'"):
        samples('"hours"\n"1"x\n"2"\n', column="hours")
