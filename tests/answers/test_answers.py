import json
import zipfile
from pathlib import Path

import matplotlib
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import glcascade as glc
from glcascade.study.experiments.worlds import World

NAN = np.nan
GRAPH = glc.paper_graph("watts-strogatz", nodes=30, degree=4)
MODELS = ["ic", "cice", "fading", "voter", "logistic", "threshold"]


@pytest.fixture(scope="module", params=MODELS)
def case(request):
    cascades = glc.simulate(GRAPH, request.param, 260, 0.15, **({"t": 0.8} if request.param == "threshold" else {}))
    return glc.infer(cascades[:200], request.param), cascades[200:]


@pytest.fixture(scope="module")
def fork():
    """a infects b six times in ten and c twice in ten, and b always infects d."""
    rng = np.random.default_rng(0)
    b, c = rng.random((2, 4000)) < [[0.6], [0.2]]
    times = np.column_stack([np.zeros(4000), np.where(b, 1, NAN), np.where(c, 1, NAN), np.where(b, 2, NAN)])
    return glc.infer(glc.Cascades.from_times(times, list("abcd")), "ic")


def test_who_is_next_follows_the_weights(fork):
    next_ = fork.predict([("x", "a", 0), ("y", "a", 5), ("y", "b", 6)], top=2)
    assert next_[["cascade", "node"]].to_numpy().tolist()[:3] == [["x", "b"], ["x", "c"], ["y", "d"]]
    assert next_["probability"][:3].tolist() == pytest.approx([0.75, 0.25, 1], abs=0.03)


def test_unknown_nodes_are_counted_and_are_no_error(fork):
    events = [("x", "a", 0), ("x", "zed", 1), ("x", "b", 1), ("y", "zed", 0)]
    with pytest.warns(match="1 nodes, such as 'zed'"):
        next_, parents, scores = fork.predict(events), fork.attribute(events), fork.evaluate(events)
    assert next_.attrs["notes"]["nodes that the fit does not know"] == scores["unknown_nodes"] == 1
    assert set(next_["cascade"]) == {"x", "y"} and "zed" not in set(next_["node"])
    assert parents.query("node == 'zed'")["parent"].isna().all()
    assert (scores["events"], scores["hits@10"]) == (2, 0.5)


def test_the_log_likelihood_is_the_closed_form(fork):
    scores = fork.evaluate([("x", "a", 0), ("x", "b", 1), ("x", "d", 2)])
    assert scores["log_likelihood"] == pytest.approx(np.log(0.6 * 0.8) / 2, abs=0.02)
    assert scores["log_likelihood"] > scores["baseline"]


def test_a_forecast_has_the_right_chances(fork):
    fresh = glc.simulate(fork, n_cascades=4000).to_times()
    assert np.isfinite(fresh).mean(axis=0) == pytest.approx([1, 0.6, 0.2, 0.6], abs=0.03)
    onward = glc.simulate(fork, n_cascades=300, partial=[("x", "a", 10), ("x", "b", 11)])
    assert onward.labels[299] == "x#299"
    assert np.mean(onward.to_times()[:, 3] == 12) > 0.98
    assert np.isfinite(onward.to_times()[:, 2]).mean() < 0.02  # a has had its one try at c


def test_a_forecast_under_fading_has_the_sizes_of_the_data():
    cascades = World(60, 1500, outside=2).draw(np.random.default_rng(0))[1]
    again = glc.simulate(glc.infer(cascades, "fading"), n_cascades=3000)
    assert again.sizes.mean() == pytest.approx(cascades.sizes.mean(), rel=0.15)


def test_answers_are_distributions_in_every_model(case):
    fit, unseen = case
    partial = unseen[unseen.sizes > 0].keeping(unseen.time <= 1)
    next_ = fit.predict(partial, top=30)
    assert next_.groupby("cascade")["probability"].sum().to_numpy() == pytest.approx(1)
    assert next_.groupby("cascade")["probability"].is_monotonic_decreasing.all()
    assert set(next_["cascade"]) <= set(range(200, 260))
    assert fit.model == "voter" or next_.merge(partial.to_frame(names=True)).empty
    parents = fit.attribute(unseen)
    assert parents["probability"].sum() == pytest.approx(unseen.n_events)
    scores = fit.evaluate(unseen)
    assert scores["hits@10"] > scores["popularity_hits@10"]
    assert glc.simulate(fit, n_cascades=20).n_events > 20


def test_evaluate_ranks_as_predict_does(case):
    fit, unseen = case
    cascade, hits = unseen[int(np.argmax(unseen.sizes))], []
    turn = np.arange(cascade.n_events) if fit.model == "fading" else cascade.time  # under fading, ties come in turn
    for now in np.unique(turn)[1:]:
        top = set(fit.predict(cascade.keeping(turn < now), top=10)["node"])
        hits += [node in top for node in cascade.node[turn == now]]
    assert fit.evaluate(cascade)["hits@10"] == pytest.approx(np.mean(hits))


def test_an_order_that_no_single_edge_knows_is_predicted():
    """After the hub comes b if a came first, and d if c did. An edge from the hub cannot tell which."""
    rng, routes = np.random.default_rng(0), [["a", "hub", "b", "x"], ["c", "hub", "d", "x"], ["c", "a", "x", "d", "b"]]
    events = [(c, node, t + rng.random()) for c in range(300) for t, node in enumerate(routes[c % 3])]
    next_ = glc.infer(events, "fading").predict([(0, "a", 0), (0, "hub", 1), (1, "c", 0), (1, "hub", 1)], top=1)
    assert next_["node"].tolist() == ["b", "d"]


def independent_cascades(graph, n, rng):
    """A coin per edge; among several that come up together, the parent is any one of them."""
    rows = []
    for c in range(n):
        parent, wave, step = (first := {int(rng.integers(len(graph))): -1}), list(first), 0
        while wave:
            rows += [(c, j, step, parent[j]) for j in wave]
            tries = [(i, j) for i in wave for j in graph[i] if j not in parent and rng.random() < graph[i][j]["weight"]]
            new = {j: i for i, j in rng.permutation(tries).tolist()}
            parent, wave, step = parent | new, list(new), step + 1
    return pd.DataFrame(rows, columns=["cascade", "node", "time", "true"])


def fading_cascades(n, rng):
    _, cascades, parent = World(100, n, degree=6, outside=3).draw(rng)
    return cascades.to_frame().assign(true=parent)


@pytest.mark.parametrize("seen", [True, False])
@pytest.mark.parametrize("model", ["ic", "fading"])
def test_parents_are_calibrated_against_the_recorded_ones(model, seen):
    rng = np.random.default_rng(1)
    dense = glc.paper_graph("watts-strogatz", nodes=60, degree=8)
    events = independent_cascades(dense, 300, rng) if model == "ic" else fading_cascades(600, rng)
    early = events["cascade"] <= events["cascade"].max() // 2
    fit, asked = glc.infer(events[early].drop(columns="true"), model), events[early == seen]
    parents = fit.attribute(asked.drop(columns="true")).fillna({"parent": "-1"})
    assert parents.groupby(["cascade", "node"])["probability"].sum().to_numpy() == pytest.approx(1)
    both = parents.merge(asked.astype(str))
    bins = both.assign(right=both["parent"] == both["true"]).groupby((both["probability"] * 4.999).astype(int))
    assert (bins["right"].mean() - bins["probability"].mean()).abs().max() < 0.07


def test_a_saved_fit_holds_only_json_and_arrays(case, tmp_path):
    case[0].save(tmp_path / "fit.glc")
    assert {Path(name).suffix for name in zipfile.ZipFile(tmp_path / "fit.glc").namelist()} == {".json", ".npy"}


def test_a_stored_file_of_format_1_opens():
    fit = glc.load(Path(__file__).parents[1] / "cases/fit-v1.glc")
    assert (fit.model, len(fit.task.cascades)) == ("fading", 60)
    assert glc.score(fit, nx.cycle_graph(["a", "b", "Zoë", "d", "e", "f"], nx.DiGraph))["f1"] == 1
    assert fit.predict([("new", "a", 0)])["node"][0] == "b"


def test_names_of_any_plain_kind_survive_saving(tmp_path):
    fit = glc.infer(glc.simulate(nx.grid_2d_graph(2, 3), n_cascades=100, p_init=0.3), "ic")
    fit.save(tmp_path / "fit.glc")
    assert list(glc.load(tmp_path / "fit.glc").nodes) == list(fit.nodes)


def rewritten(path, name, change):
    with zipfile.ZipFile(path) as archive:
        entries = {entry: archive.read(entry) for entry in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for entry, data in (entries | {name: change(entries[name])}).items():
            archive.writestr(entry, data)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-50]), "damaged"),
        (lambda path: path.write_bytes((data := path.read_bytes())[:900] + b"\xff" * 9 + data[909:]), "damaged"),
        (lambda path: path.unlink(), "No such file"),
        (
            lambda path: rewritten(path, "fit.json", lambda text: json.dumps(json.loads(text) | {"format": 6})),
            "upgrade",
        ),
        (lambda path: rewritten(path, "events/node.npy", lambda data: data[:-4] + b"\xff" * 4), "do not fit together"),
        (
            lambda path: rewritten(path, "events/node.npy", lambda data: data.replace(b"'<u4'", b"'|O' ")),
            "allow_pickle",
        ),
    ],
)
def test_a_damaged_or_newer_file_gets_a_clear_error(fork, tmp_path, damage, message):
    fork.save(tmp_path / "fit.glc")
    damage(tmp_path / "fit.glc")
    with pytest.raises(glc.InputError, match=message):
        glc.load(tmp_path / "fit.glc")


def test_later_data_are_read_with_the_fits_columns_and_unit():
    months = pd.date_range("2020-01-01", periods=3, freq="MS")
    frame = pd.DataFrame(
        [(c, n, t, "x") for c in range(30) for n, t in zip("abc", months, strict=True)], columns=list("pqrs")
    )
    fit = glc.infer(glc.read_cascades(frame, cascade="p", node="q", time="r"))
    days = pd.DataFrame({"p": 0, "q": ["a", "b"], "r": pd.to_datetime(["2021-04-10", "2021-05-10"]), "s": "x"})
    assert fit.attribute(days)["parent"].tolist()[1] == "a"


def test_plot_and_notebook_display():
    matplotlib.use("Agg")
    fit = glc.infer([(c, name, t) for c in range(20) for t, name in enumerate(["<b>$x", "y"])], "ic")
    assert {text.get_text() for text in fit.plot().texts} == {"<b>$x", "y"}
    assert "&lt;b&gt;$x" in fit._repr_html_() and "<b>$x" not in fit._repr_html_()
    assert "held_out" not in vars(fit)


@pytest.mark.parametrize("extension", ["csv", "graphml"])
@pytest.mark.parametrize("options", [{}, {"method": "sparse-mle", "intervals": True}])
def test_read_edges_keeps_every_column_that_is_written(tmp_path, extension, options):
    fit = glc.infer(glc.simulate(sparse.eye_array(4, k=1) / 2, n_cascades=200, p_init=0.3), **options)
    glc.write_edges(fit, tmp_path / f"edges.{extension}")
    edges = glc.read_edges(tmp_path / f"edges.{extension}").sort_values("source", ignore_index=True)
    expected = fit.edges.astype({"source": str, "target": str}).sort_values("source", ignore_index=True)
    pd.testing.assert_frame_equal(edges, expected, rtol=1e-5, check_dtype=False)
