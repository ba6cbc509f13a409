"""Files that were once misread in silence, or refused: each kind with its right value."""

import datetime
import io
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy import sparse

import glcascade as glc

CASES = Path(__file__).parents[1] / "cases"
CHAINS = {("ash", "bay"), ("bay", "cob"), ("dew", "elk"), ("elk", "fig")}
pytestmark = pytest.mark.filterwarnings("ignore::glcascade.errors.ReadingWarning")


def read(text, **options):
    return glc.read_cascades(CASES / text if "\n" not in text else io.StringIO(text), **options)


def counts(cascades):
    return len(cascades), cascades.n_nodes, cascades.n_events


def edges(cascades):
    return set(glc.infer(cascades).to_networkx().edges)


def edited(name, old, new):
    return (CASES / name).read_text().replace(old, new)


@pytest.mark.parametrize(
    ("text", "options", "end"),
    [
        ("past_end.csv", {}, 5),
        ("censored_flag.csv", {}, 5),
        ("last_plus_one.csv", {"never": 6}, 6),
        ("last_plus_one.csv", {"never": "last"}, 6),
        ("wide_minus1.csv", {"never": -1}, None),
        (edited("wide_minus1.csv", "-1", "never"), {"never": "never"}, None),
        (edited("past_end.csv", "t_end", "stop"), {"end": "stop"}, 5),
        (edited("censored_flag.csv", "censored", "isCensored"), {}, 5),
        (edited("censored_flag.csv", "censored", "lost"), {"censored": "lost"}, 5),
        (edited("censored_flag.csv", "censored", "fate"), {"infected": "fate=0"}, 5),
    ],
)
def test_never_infected(text, options, end):
    cascades = read(text, **options)
    assert counts(cascades) == (6, 6, 18)
    assert cascades.end is None if end is None else (cascades.end == end).all()
    assert edges(cascades) == CHAINS


@pytest.mark.parametrize(
    ("text", "question"),
    [
        ("last_plus_one.csv", "--never=6"),
        ("wide_minus1.csv", "--never=-1"),
        (edited("wide_minus1.csv", "-1", "9999"), "--never=9999"),
        ("node,a,b,c\nx,1990,0,1994\ny,1991,1993,0\nz,0,1995,0\n", "--never=0"),
        ("node,a1,b1\nx,1,1\ny,2,3\nz,4,7\nu,4,7\nv,4,7\nw,4,7\n", "--never=last"),
        (edited("past_end.csv", ",6,", ",5,"), "--never=5"),
        (edited("censored_flag.csv", "censored", "lost"), "'lost'.*--infected"),
        (edited("censored_flag.csv", "censored", "not_infected"), "--censored"),
        ("cascade,node,time,status\na,x,0,2\na,y,5,1\nb,z,0,2\n", "'status=VALUE'"),
        (edited("panel_adopt.csv", "adopt", "y"), "'y'.*--infected"),
        ("url_as_cascade.csv", "cascade = 'url'.*one node"),
        ("linelist_as_wide.csv", "--gap inf"),
        (edited("linelist_as_wide.csv", "onset", "sampled"), "one outbreak"),
        ("stream.csv", "--gap LENGTH"),
        ("cascade,node,time\nc,x,2024-01-15 10:00 IST\nc,y,2024-01-15 10:00 EST\n", "line 2: zone IST"),
        ("cascade,node,time\nc,x,2023-W52\nc,y,2023-W53\n", "line 3: 2023 has no ISO week 53"),
        ("1,0.5 2,1.5\n" * 20 + "3,soon 1,2\n", "line 21"),
    ],
)
def test_what_cannot_be_told_is_asked(text, question):
    with pytest.raises(glc.InputError, match=question):
        read(text)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("panel_adopt.csv", {}, (6, 3, 18)),
        ("panel_sir_012.csv", {}, (4, 3, 12)),
        ("run,node,step,state\nr,a,0,I\nr,b,0,S\nr,a,1,R\nr,b,1,I\n", {}, (1, 2, 2)),
        ("url_as_cascade.csv", {"cascade": "retweeted_status_id"}, (6, 3, 18)),
        ("linelist_as_wide.csv", {"gap": np.inf}, (1, 12, 12)),
        ("stream.csv", {"gap": 10}, (6, 3, 18)),
        ("last_plus_one.csv", {"never": "none"}, (6, 6, 36)),
        ("per_line_comma.txt", {}, (3, 4, 9)),
        ("per_line_space.txt", {}, (3, 4, 9)),
        ("per_line_root.txt", {}, (3, 4, 9)),
        ("11 12 170,13 290,\n12 13 110,\n11 12 220,13 280,14 460,\n", {}, (3, 4, 9)),
        ("a:0 b:1 c:5\nb:0 c:2\n", {}, (2, 3, 5)),
        ("per_line_paths.txt", {}, (2, 3, 5)),
        ("netinf_no_nodes.txt", {}, (3, 3, 9)),
        ("netinf_same_name.txt", {}, (2, 3, 4)),
        ("wide_remarks.csv", {}, (2, 3, 6)),
    ],
)
def test_counts(text, options, expected):
    assert counts(read(text, **options)) == expected


def test_panels_and_roots_give_the_right_order():
    assert edges(read("panel_adopt.csv")) == {("ash", "bay"), ("bay", "cob")}
    assert read("panel_sir_012.csv").to_times().tolist() == [[0, 1, 2]] * 4
    assert read("per_line_root.txt").to_times()[0, :3].tolist() == [169, 170, 290]
    assert (glc.infer(read("linelist_as_wide.csv", gap=np.inf)).edges["probability"] < 0.9).all()


@pytest.mark.parametrize("family", ["watts-strogatz", "barabasi-albert"])
@pytest.mark.parametrize("p_init", [0.05, 0.5])
def test_cascades_that_reach_everyone_are_not_taken_for_a_code(family, p_init):
    cascades = glc.simulate(glc.paper_graph(family), n_cascades=20, p_init=p_init)
    assert glc.read_cascades(cascades.to_frame()).n_events == cascades.n_events


@pytest.mark.parametrize(
    ("text", "gap", "unit"),
    [
        ("zones.csv", 0.25, "days"),
        ("2024-01-15 10:00 EST|2024-01-15 10:00 PST", 0.125, "days"),
        ("2024-07-15 10:00 Europe/Paris|2024-07-15 10:00 America/New_York", 0.25, "days"),
        ("Mon Jan 15 2024 10:00:00 GMT+0100 (Central European Time)|Mon Jan 15 2024 10:00:00 GMT-0500", 0.25, "days"),
        ("Wed Oct 10 06:00:00 +0000 2018|Wed Oct 10 12:00:00 +0000 2018", 0.25, "days"),
        ("2024-01-15 10:00 UTC+1|2024-01-15 15:00 UTC", 0.25, "days"),
        ("short_years.csv", 2922, "days"),
        ("date_and_time.csv", 610 / 86400, "days"),
        ("weeks.csv", 1, "weeks"),
        ("2020-W53|2021-W01", 1, "weeks"),
        ("quarters.csv", 1, "quarters"),
        ("Q4 2001|Q1 2002", 1, "quarters"),
        ("minsec.csv", 68.5, "seconds"),
        ("23:00:00|1 day 1:00:00", 7200, "seconds"),
    ],
)
def test_times(text, gap, unit):
    cascades = read("cascade,node,time\nc,ash,{}\nc,bay,{}\n".format(*text.split("|")) if "|" in text else text)
    assert list(cascades.nodes[cascades.node[:2]]) == ["ash", "bay"]
    assert (cascades.time[1] - cascades.time[0], cascades.time_unit) == (pytest.approx(gap), unit)


def test_a_date_in_three_columns():
    assert read("policy,state,year,month,day\np,a,2023,12,31\np,b,2024,1,2\n").time.tolist() == [0, 2]


DAYS = [datetime.date(2024, 1, 2), datetime.date(2024, 1, 5)]
SPANS = [datetime.timedelta(hours=1), datetime.timedelta(hours=26)]


@pytest.mark.parametrize(
    ("times", "gap"),
    [
        (pd.period_range("2001Q4", periods=2, freq="Q"), 1),
        (pd.period_range("2001-12", periods=2, freq="M"), 1),
        (pd.period_range("2001-12-30", periods=2, freq="D"), 1),
        (pd.array(DAYS, pd.ArrowDtype(pa.date32())), 3),
        (pd.array(pd.to_datetime(DAYS), pd.ArrowDtype(pa.timestamp("s"))), 3),
        (pd.array(SPANS, pd.ArrowDtype(pa.duration("s"))), 90_000),
        (DAYS, 3),
        (pd.to_datetime(["2018-11-04 10:00", "2018-11-04 16:00"]).tz_localize("America/Sao_Paulo"), 0.25),
    ],
)
def test_typed_times(times, gap):
    assert np.diff(glc.read_cascades(pd.DataFrame({"cascade": 0, "node": ["a", "b"], "time": times})).time) == [gap]


def test_xlsx_durations_over_a_day(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    for row in [("cascade", "node", "time"), ("c", "a", SPANS[0]), ("c", "b", SPANS[1])]:
        book.active.append(row)
    book.save(tmp_path / "e.xlsx")
    assert np.diff(glc.read_cascades(tmp_path / "e.xlsx").time) == [90_000]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("midnight.csv", "midnight"),
        ("name_case.csv", "in case, width, spacing or a full stop, such as 'Ash' and 'ash'"),
        ("wide_remarks.csv", "columns of text, not used: 'remarks'"),
        ("past_end.csv", "cascade = 'trial', node = 'individual', time = 'time', end = 't_end'"),
        ("czech.csv", "--encoding"),
        ("cascade,node,time,verified\na,x,0,1\na,y,5,0\nb,z,0,1\n", "'verified' holds only 0, 1"),
        ("cascade,node,time\na,x,0\na,y,0\n", "every node is a source"),
    ],
)
def test_the_summary_says(text, said):
    assert said in " ".join(glc.infer(read(text)).summary(heldout=False).split())


def test_names(tmp_path):
    assert set(read("czech.csv").nodes) == {"Dvořák", "Černý", "Novák"}
    ids = [1234567890123456789, 1234567890123456790]
    table = pa.table({"cascade": ["c"] * 3, "node": [*ids, None], "time": [0, 1, None]})
    pq.write_table(table, tmp_path / "e.parquet")
    for source in (tmp_path / "e.parquet", table, pl.from_arrow(table), [("c", ids[0], 0), ("c", ids[1], 1)]):
        assert list(glc.read_cascades(source).nodes) == list(map(str, ids))
    with pytest.raises(glc.InputError, match="floats too large"):
        glc.read_cascades(table.to_pandas())


def test_any_frame_open_file_or_rows():
    rows, text = [("c", "a", 0.5), ("c", "b", 2)], "cascade,node,time\nc,a,0.5\nc,b,2\n"
    frame = pl.read_csv(text.encode())
    for source in (
        rows,
        iter(rows),
        frame,
        frame.lazy(),
        frame.to_arrow(),
        frame.to_dicts(),
        io.BytesIO(text.encode()),
    ):
        assert glc.read_cascades(source).to_frame(names=True).to_numpy().tolist() == list(map(list, rows))


PATH = np.eye(3, k=1, dtype=int)


@pytest.mark.parametrize(
    "network",
    [
        CASES / "adjacency.csv",
        CASES / "zero_weight.csv",
        PATH,
        np.eye(5, k=1, dtype=int) * (np.arange(5) < 3),
        np.array([[0, 1], [1, 2]]),
        pl.DataFrame({"weight": [1, 1], "target": [1, 2], "source": [0, 1]}),
        pd.DataFrame(PATH),
        ",2,1,0\n0,0,1,0\n1,0.5,0,0\n2,0,0,0\n",
        "0 1 {}\n1 2 {'colour': 'dark red', 'weight': 0.5}\n",
        "0,1,1\n1,2,1\n2,0,0\n",
    ],
)
def test_every_form_of_a_network(network):
    def given():
        return io.StringIO(network) if isinstance(network, str) else network

    assert glc.score(given(), CASES / "adjacency_edges.csv")["f1"] == 1
    cascades = glc.Cascades.from_times([[0, 1, 1]] * 9 + [[0, 1, 2]] * 9)
    assert set(glc.infer(cascades, "ic", "mle", candidates=given()).to_networkx().edges) == {(0, 1), (1, 2)}


def test_edge_lists(tmp_path):
    assert glc.read_edges(CASES / "igraph.graphml").to_numpy().tolist() == [["ash", "bay", 0.3]]
    latin = edited("igraph.graphml", "UTF-8", "ISO-8859-2").replace(">ash<", "> Dvořák <")
    assert glc.read_edges(io.BytesIO(latin.encode("iso-8859-2")))["source"][0] == "Dvořák"
    assert glc.read_edges(CASES / "blank_weight.csv")["weight"].tolist() == pytest.approx([0.5, np.nan], nan_ok=True)
    assert len(glc.read_edges(CASES / "edges_gbk.csv", encoding="gbk")) == 2
    nx.write_edgelist(nx.DiGraph([("a", "b", {"weight": np.float64(1e-3)})]), tmp_path / "edges")
    assert glc.read_edges(tmp_path / "edges").to_numpy().tolist() == [["a", "b", 1e-3]]


@pytest.mark.parametrize(("no", "yes"), [("0E+00", "1E+00"), ("0.00", "1.00"), ("0,0", "1,0")])
def test_an_outcome_is_read_however_its_numbers_are_spelled(no, yes):
    text = f"cascade;node;time;censored\nx;a;0;{no}\nx;b;1;{no}\nx;c;2;{yes}\n"
    assert glc.read_cascades(io.StringIO(text)).to_frame()["node"].tolist() == ["a", "b"]


def test_an_outcome_never_stands_in_for_a_missing_column():
    with pytest.raises(glc.InputError, match="cannot tell which column is the node"):
        glc.read_cascades(io.StringIO("cascade,time,censored\nx,0,0\nx,1,0\nx,2,1\n"))


@pytest.mark.parametrize("twin", ["FLU", "flu.", "\uff46\uff4c\uff55"])
def test_names_that_look_alike_are_pointed_out(twin):
    cascades = glc.read_cascades([("flu", "a", 0), ("flu", "b", 1), (twin, "c", 2)])
    assert len(cascades) == 2
    assert [count for note, count in cascades.notes.items() if repr(twin) in note] == [2]


def test_a_matrix_may_spell_an_accent_in_two_ways():
    edges = glc.read_edges(io.StringIO(",Zo\u00eb,b,c\nZoe\u0308,0,0.5,0\nb,0,0,0\nc,0,0,0\n"))
    assert edges.to_numpy().tolist() == [["Zo\u00eb", "b", 0.5]]


@pytest.mark.parametrize("times", [[20240131.0, 20240201.0, np.nan], ["20240131.0", "20240201.0", ""]])
def test_compact_dates_that_a_blank_cell_turned_into_floats(times):
    cascades = glc.read_cascades(pd.DataFrame({"cascade": "c", "node": list("abc"), "time": times}))
    assert (np.diff(cascades.time).tolist(), cascades.time_unit) == ([1], "days")


@pytest.mark.parametrize("header", ["time,actor,recipient", "time,user,with", "time,sender,receiver"])
def test_a_log_of_pairs_is_a_question(header):
    with pytest.raises(glc.InputError, match="log of pairs"):
        read(edited("messages.csv", "time,actor,recipient", header))


def test_cascades_named_after_their_first_node_are_no_log_of_pairs():
    assert counts(read("source,node,time\na,a,0\na,b,1\nb,b,0\nb,c,2\n")) == (2, 3, 4)


@pytest.mark.parametrize(
    ("found", "truth", "note"),
    [
        ("edges_plain.csv", "truth_other_header.csv", None),
        ("edges_plain.csv", "Driver,Driven\npump,valve\nvalve,tank\n", "header"),
        ("edges_numbers.csv", "truth_count_line.txt", "counts"),
        ("edges_numbers.csv", "3\n0 1\n1 2\n", "counts"),
        ("edges_numbers.csv", "%%MatrixMarket matrix coordinate\n% made up\n3 3 2\n0 1 1\n1 2 1\n", "counts"),
        ("edges_numbers.csv", "truth_matrix.npy", None),
        ("edges_numbers.csv", "truth_matlab.txt", "whole numbers"),
    ],
)
def test_true_networks_as_other_programs_write_them(found, truth, note):
    edges = glc.read_edges(CASES / truth if "\n" not in truth else io.StringIO(truth))
    scores = glc.score(CASES / found, edges)
    assert scores["precision"] == 1 and scores["true"] == 2 + (truth == "truth_matlab.txt")
    assert note is None or note in str(edges.attrs["notes"])


@pytest.mark.parametrize("text", ["2 1\n0 1\n1 2\n", "Pump,valve\nvalve,tank\ntank,x\n", "a,b\nc,d\ne,f\n"])
def test_a_first_edge_is_not_taken_for_a_header_or_for_counts(text):
    assert len(glc.read_edges(io.StringIO(text))) == 3


def test_arrays_are_read_and_pickles_are_not(tmp_path):
    sparse.save_npz(tmp_path / "truth.npz", sparse.csr_array(np.eye(3, k=1)))
    np.save(tmp_path / "list.npy", [[0, 1], [1, 2]])
    np.save(tmp_path / "objects.npy", np.array([{}]))
    assert [glc.score(CASES / "edges_numbers.csv", tmp_path / name)["f1"] for name in ("truth.npz", "list.npy")] == [
        1,
        1,
    ]
    with pytest.raises(glc.InputError, match="never loaded"):
        glc.read_edges(tmp_path / "objects.npy")


def test_the_one_sheet_that_holds_events_is_found(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"Column": ["cascade", "node"], "Meaning": ["a topic", "a user"]}).to_excel(
            book, sheet_name="Read me", index=False
        )
        pd.DataFrame({"cascade": "c", "node": list("abc"), "time": [1, 2, 3]}).to_excel(
            book, sheet_name="Data", index=False
        )
    cascades = glc.read_cascades(tmp_path / "book.xlsx")
    assert counts(cascades) == (1, 3, 3) and cascades.reading.sheet == "Data"
