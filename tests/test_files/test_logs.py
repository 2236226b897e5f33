import csv
import io
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from spreadsheets import WRITERS

from mtd_gym import InputError, limits

SPAN = {"start_column": "start", "end_column": "end", "unit": "hours"}
DURATIONS = [
    lambda m: f"{m / 60}",
    lambda m: f"{m // 60:02}:{m % 60:02}:00",
    lambda m: f"{m} min",
    lambda m: f"{m // 60}h {m % 60}m",
    lambda m: f"{m // 1440} days {m // 60 % 24:02}:{m % 60:02}:00",
    lambda m: str(timedelta(minutes=m)),
    lambda m: f"PT{m // 60}H{m % 60}M",
    lambda m: f"{60 * m}s",
]
STAMPS = [
    lambda t, _: t.isoformat(),
    lambda t, _: f"{t:%d.%m.%Y %H:%M}",
    lambda t, _: f"{t:%m/%d/%Y %I:%M %p}",
    lambda t, _: f"{t:%d/%b/%y %I:%M %p}",
    lambda t, _: f"{t:%b %d, %Y %H:%M:%S}",
    lambda t, h: (t + timedelta(hours=h)).replace(tzinfo=timezone(timedelta(hours=h))).isoformat(),
    lambda t, h: f"{t + timedelta(hours=h):%Y/%m/%d %H:%M} UTC{h:+d}",
    lambda t, _: f"{t.replace(tzinfo=timezone.utc).timestamp():.0f}",
]
ANSWERS = [("yes", "no"), ("True", "False"), (1, 0), ("JA", "Nein"), ("success", "failed")]


@pytest.mark.parametrize("seed", range(120))
def test_any_supported_form_gives_the_clean_logs_samples(seed, samples):
    rng = np.random.default_rng(seed)

    def pick(options):
        return options[rng.integers(len(options))]

    minutes, finished = (15 * rng.integers(1, 400, 12)).tolist(), rng.random(12) < 0.7
    stacks, finished[0] = ["web"] * 3 + [pick(["web", "db"]) for _ in range(9)], True
    writer = pick([None] * 4 + WRITERS)
    columns, keys = {"ticket": list(range(4711, 4723)), "stack": stacks}, {"name_column": "stack"}
    if seed % 2:
        spell = pick(STAMPS + [lambda t, _: t] * 8 * bool(writer))
        starts = [datetime(2026, 3, 8 + k, 9) for k in range(12)]
        ends = [start + timedelta(minutes=m) for start, m in zip(starts, minutes, strict=True)]
        for key, moments in (("start", starts), ("end", ends)):
            columns[key] = [spell(moment, int(rng.integers(-8, 9))) for moment in moments]
        keys |= SPAN
    else:
        spell = pick(DURATIONS + [lambda m: timedelta(minutes=m)] * 8 * bool(writer))
        columns["took"] = [spell(m) for m in minutes]
        keys |= {"column": "took", "unit": "hours"}
    if seed % 4 or not isinstance(columns["took"][0], str):
        yes, no = pick([*ANSWERS, (True, False)])
        columns["done"], keys["finished_column"] = [yes if f else no for f in finished], "done"
    else:
        mark = pick(["{}+", ">{}", "≥{}", ">= {}"])
        pairs = zip(columns["took"], finished, strict=True)
        columns["took"] = [text if f else mark.format(text) for text, f in pairs]
    order = [str(key) for key in rng.permutation(list(columns))]
    rows = [["Exercise log"], []] * pick([0, 1]) + [order]
    rows += [list(row) for row in zip(*(columns[key] for key in order), strict=True)]
    if writer:
        content = writer({"log": rows})
    else:
        quoting = pick([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        csv.writer(file := io.StringIO(), delimiter=pick(",;\t|"), quoting=quoting).writerows(rows)
        content = file.getvalue().encode(pick(["utf-8", "utf-8-sig", "utf-16"]))

    clean = [(m / 60, f) for m, f, s in zip(minutes, finished, stacks, strict=True) if s == "web"]
    assert samples(content, **keys) == [hours if f else f"{hours}+" for hours, f in clean]


@pytest.mark.parametrize(
    ("content", "keys", "expected"),
    [
        ("Time (h)\n48+\n3\n", {}, ["48.0+", 3]),
        (">48\n3\n", {}, ["48.0+", 3]),
        ("hours,cvss\n30:30:00,9.8\n", {"unit": "hours"}, [30.5]),
        ("date,time,hours\n2026-01-02,09:30:00,4\n", {}, [4]),
        ("start,end,hours\n2026-01-02 09:00,2026-01-02 13:00,4\n", {}, [4]),
        (",hours\n0,4\n1,2\n7,3\n", {}, [4, 2, 3]),
        (",0\n0,4\n1,2\n", {}, [4, 2]),
        ("0\n4\n2\n", {"column": 0}, [4, 2]),
        ("hours\n0\n4\n", {}, [0, 4]),
        (",took\n0,1 days 06:00:00\n", {"unit": "days"}, [1.25]),
        ("took\n1 day, 6:00:00\n6:00:00\n", {"unit": "days"}, [1.25, 0.25]),
        ("took;x\n1,5 h;a\n2;b\n", {"unit": "minutes"}, [90, 2]),
        ("took (mm:ss)\n01:30\n", {"unit": "seconds"}, [90]),
        ("tester,hours\nMax,4\nAda,2\nMin,3\n", {}, [4, 2, 3]),
        ("hours,note\n4,total\n2,\n", {}, [4, 2]),
        ("hours,success\n4,yes\n2,yes\n", {}, [4, 2]),
        ("hours,success\n4,yes\n2,no\n", {"ignore_columns": ["success"]}, [4, 2]),
        ("start,end\n03/04/2026 09:00,03/04/2026 11:00\n", SPAN, [2]),
        ("start,end\n03/04/2026,04/04/2026\n", SPAN | {"csv": {"date_order": "day-first"}}, [24]),
        ("start,end\n2026-03-29 01:00 CET,2026-03-29 04:00 CEST\n", SPAN, [2]),
        ("start,end\n2026-03-29 01:00 Europe/Berlin,2026-03-29T02:00Z\n", SPAN, [2]),
        (
            "start,end\n2026-01-02,2026-01-03\n2026-01-02,\n",
            SPAN | {"observed_until": "2026-01-04"},
            [24, "48.0+"],
        ),
    ],
)
def test_forms(samples, content, keys, expected):
    assert samples(content, **keys) == expected


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("took,cvss\n01:30:00,9.8\n", {"unit": "hours"}, "ambiguous which column"),
        ("hours,cvss\nabout two,9.8\n", {}, "ambiguous which column"),
        ("took,sev\nabout 2 hours,3\nhalf a day,4\n", {}, "ambiguous which column"),
        ("10-12\n4\n", {}, "a header or a time"),
        ("date,hours\n2026-01-02,4\n2026-01-03,6\nQ1,10\n", {}, "line 4 is a summary"),
        ("ticket,opened\n4711,2026-01-02\n", {}, "ambiguous which column"),
        ("n,a,b\n4711,2026-01-02,2026-01-03\n", {}, "start_column and end_column"),
        ("a,b\n2026-01-02,2026-01-03\n", {"column": "hours"}, "start_column and end_column"),
        ("took\n90 min\n", {}, "line 2, column 1 is '90 min', a duration; add time_unit"),
        ("took\n01:30\n", {"unit": "hours"}, "hours and minutes, or minutes and seconds"),
        ("took\n1,200 min\n", {"unit": "hours"}, "csv: {decimal"),
        ("hours\n950\n1.200\n", {}, "line 3, column 1 is '1.200', which is ambiguous"),
        ("0\n4\n2\n", {}, "pandas' header"),
        ('hours\n4\n""\n2\n', {}, 'line 3 is "", an empty cell'),
        (",web\n0,4\n1,2\nstd,1.41\n", {}, "line 4 is a summary"),
        ("day,hours\nMon,1\nSubtotal,1\nTue,3\n", {}, "line 3 is a summary"),
        ("date,hours\n2026-01-02,1\n2026-01-03,4\nKeskiarvo,2.5\n", {}, "line 4 is a summary"),
        ("d,hours\n2026-01-02,1\n2026-01-03,4\n2026-01-04,3\n,8\n", {}, "line 5 is a summary"),
        ("hours,who\n4,a\n2,b\n9,c\n5,Average\n", {}, "line 5 is a summary"),
        ("hours,success\n4,yes\n2,no\n", {}, "add finished_column: success"),
        ("h,ok\n4,yes\n2,maybe\n", {"finished_column": "ok"}, "line 3, column 2 is 'maybe'"),
        ("h,ok\n4,yes\n2+,yes\n", {"finished_column": "ok"}, "line 3, column 2.*unfinished"),
        ("h,censored\n4,0\n2,1\n", {"finished_column": "censored"}, "did not finish"),
        ("start,end\n03/04/2026,04/04/2026\n", SPAN, "day and month could be swapped"),
        ("start,end\n13/04/2026,04/14/2026\n", SPAN, "line 2, column 2 is '04/14/2026'"),
        ("start,end\n2026-01-02,2026-01-01\n", SPAN, "the end lies before the start"),
        ("start,end\n2026-01-02,2026-01-03T00:00Z\n", SPAN, "only one has a time zone"),
        ("start,end\n2026-01-02 09:00 IST,2026-01-03 09:00 IST\n", SPAN, "an offset"),
        ("start,end\n09:00,11:00\n", SPAN, "give a date and a time"),
        ("start,end\n2026-01-02,\n", SPAN, "line 2, column 2 is empty.*observed_until"),
        ("start,end\n2026-01-02,2026-01-03\n", SPAN | {"unit": None}, "add time_unit"),
    ],
)
def test_errors(samples, content, keys, message):
    with pytest.raises(InputError, match=message + ".*mtd-gym check"):
        samples(content, **keys)


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("hours\n4\n2\n7\n13\n4.33\n", {}, "line 5 equals the sum"),
        ("web,db\n1,5\n2,9\n6,7\n3,7\n", {}, "line 5 equals the mean"),
        ("day,hours\nMon,1\nTue,3\nmax,3\n", {}, "line 4 looks like a statistic"),
        ("who,hours\na,4\nb,2\nc,7\nKeskiarvo,4.33\n", {}, "line 5 equals the mean"),
        ("date,hours\n2026-01-02,1\n2026-01-03,4\nlater,9\n", {}, "line 4 is unlike the other"),
        ("hours,onnistui\n4,True\n2,False\n", {}, "add finished_column: onnistui"),
        ("hours,status\n4,owned\n2,gave up\n", {}, "add finished_column: status"),
        ("hours,note\n4,\n2,blocked\n", {}, "add finished_column: note"),
        (",hours\n0,4\n1,\n", {}, "line 3, column 2 is empty"),
        ("minutes\n4\n", {"unit": "hours"}, "another unit than time_unit"),
    ],
)
def test_doubts(samples, content, keys, message):
    with pytest.warns(UserWarning, match=message + ".*mtd-gym check"):
        samples(content, **keys)


@pytest.mark.parametrize("rows", [51, 2000])
def test_a_log_past_the_limit(samples, monkeypatch, rows):
    monkeypatch.setattr(limits, "VALUES", 50)
    with pytest.raises(InputError, match="limit of 50"):
        samples("1\n" * rows)
