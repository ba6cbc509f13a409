"""The report as a person uses it, in a real browser with no network: with keys, a mouse and a finger."""

import re
import shutil
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import glcascade as glc
from glcascade.fit import Fit

AWKWARD = ["</script><script>window.broken = 1</script>", "東京都", "<img src=x onerror='window.broken = 1'>", "$data"]
LONG = "https://example.org/" + "a" * 80 + "/Zoë"
DESKTOP = {"viewport": {"width": 1200, "height": 800}}
PHONE = {"viewport": {"width": 390, "height": 750}, "has_touch": True, "is_mobile": True}


@pytest.fixture(scope="module")
def open_report(tmp_path_factory):
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("no chromium is installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)

        def open_report(fit, device=DESKTOP):
            path = tmp_path_factory.mktemp("report") / "report.html"
            fit.report(path)
            page = browser.new_page(offline=True, **device)
            page.troubles = troubles = []
            page.on("pageerror", troubles.append)
            page.context.on("request", lambda request: request.url == path.as_uri() or troubles.append(request.url))
            page.context.on("page", troubles.append)
            page.on("dialog", troubles.append)
            # The policy stops a request before it is made, and only says so on the console.
            page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
            page.goto(path.as_uri())
            page.wait_for_selector("body[data-ready]")
            assert not troubles
            return page

        yield open_report


def edited(fit, pairs):
    """The same fit with another table of pairs."""
    other = Fit(fit._setup, replace(fit._estimate, pairs=pairs))
    other.held_out = fit.held_out
    return other


@pytest.fixture(scope="module")
def desktop_page(open_report, star):
    """The star, with one child made doubtful for the slider to hide."""
    pairs = star._estimate.pairs.copy()
    pairs.loc[pairs["target"] == star.nodes.get_loc("10067"), "probability"] = 0.6
    return open_report(edited(star, pairs))


@pytest.fixture(scope="module")
def phone_page(open_report, star):
    return open_report(star, PHONE)


def from_the_start(page):
    """Loading takes a second, so tests share a page."""
    page.locator("#slider").press("Home")
    page.click("#whole")
    page.evaluate("scrollTo(0, 0)")
    yield page
    assert not page.troubles


@pytest.fixture
def page(desktop_page):
    yield from from_the_start(desktop_page)


@pytest.fixture
def phone(phone_page):
    yield from from_the_start(phone_page)


def search(page, text):
    page.click("#search")
    page.keyboard.press("ControlOrMeta+a")
    page.keyboard.type(text)
    page.keyboard.press("Enter")


def middle_of(locator):
    locator.scroll_into_view_if_needed()
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def dots(page, chart):
    return page.locator(f"{chart} .trace").last.locator(".point")


def map_labels(page):
    return page.locator("#network .textpoint text")


def wait_until_drawn(page):
    page.evaluate("() => new Promise(drawn => requestAnimationFrame(() => requestAnimationFrame(drawn)))")


def swipe_up(page, x, y):
    """Through the browser's own input, since an event made by a script scrolls nothing."""
    wait_until_drawn(page)
    session = page.context.new_cdp_session(page)
    session.send("Input.dispatchTouchEvent", {"type": "touchStart", "touchPoints": [{"x": x, "y": y}]})
    for step in (20, 40, 60, 80):
        session.send("Input.dispatchTouchEvent", {"type": "touchMove", "touchPoints": [{"x": x, "y": y - step}]})
        wait_until_drawn(page)
    page.wait_for_timeout(100)  # the finger rests, so that the page does not fly on
    session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    wait_until_drawn(page)


def test_the_keyboard_types_and_moves_on(page):
    page.click("#search")
    page.keyboard.type("10053")
    page.keyboard.press("Backspace")
    expect(page.locator("#search")).to_have_value("1005")
    page.keyboard.press("Tab")
    expect(page.locator("#slider")).to_be_focused()
    page.keyboard.press("ArrowRight")
    expect(page.locator("#least")).to_have_text("0.01")
    for key in ("Tab", "Tab", "Enter"):  # past the Overview button, to the first match
        page.keyboard.press(key)
    expect(page.locator("#node h3")).to_have_text("1005")
    for key in ("Tab", "Enter"):  # to its parent
        page.keyboard.press(key)
    expect(page.locator("#node h3")).to_have_text("77")


def test_a_search_for_no_node_clears_the_last_one(page):
    search(page, "77")
    expect(page.locator("#node h3")).to_have_text("77")
    search(page, "nobody")
    expect(page.locator("#matches")).to_have_text("No node has such a name.")
    expect(page.locator("#node h3")).to_have_count(0)


def test_every_neighbour_has_a_label_on_each_side_that_it_is_on(page, star):
    page.locator("#influential .bar").first.click()
    middle = middle_of(page.locator("#network"))[0]
    labels = [(label.text_content(), label.bounding_box()["x"]) for label in map_labels(page).all()]
    parents = {name for name, x in labels if x < middle}
    children = {name for name, x in labels if x > middle}
    assert parents == set(star.edges["source"][star.edges["target"] == "77"]) and len(parents) >= 3
    assert children == set(star.edges["target"][star.edges["source"] == "77"]) and len(children) == 19
    expect(page.locator("#node li", has_text="both ways")).to_have_count(2 * len(parents))


def test_the_counts_are_in_words(page, star):
    search(page, "10053")
    edge = star.edges.set_index(["source", "target"]).loc["77", "10053"]
    expect(page.locator("#node .counts").first).to_have_text(
        f"77 came before 10053 in {edge.source_first:.0f} cascades ({edge.expected_by_chance:.3g} by chance), "
        f"after it in {edge.target_first:.0f}, and at the same time in {edge.tied:.0f}."
    )


@pytest.mark.parametrize("device", ["page", "phone"])
def test_names_stay_whole_and_nothing_is_clipped(request, device):
    page = request.getfixturevalue(device)
    search(page, "77")
    lines = """names => names.map(name => {
        const range = document.createRange();
        range.selectNodeContents(name);
        return range.getClientRects().length;
    })"""
    assert set(page.locator("#node .name, #influential .name").evaluate_all(lines)) == {1}
    assert page.locator("#node, html").evaluate_all("boxes => boxes.every(box => box.scrollWidth <= box.clientWidth)")


def test_the_slider_says_how_many_it_hides(page):
    page.locator("#slider").press("End")
    search(page, "10067")
    expect(page.locator("#node h4").first).to_have_text("Parents: 0, and 1 hidden below probability 0.99")


def test_back_returns_to_the_node_and_the_slider_as_they_were_left(page):
    search(page, "77")
    search(page, "10067")
    page.locator("#slider").press("End")
    page.keyboard.press("ArrowLeft")
    page.goto("about:blank")
    page.go_back()
    expect(page.locator("#slider")).to_have_value("0.98")
    expect(page.locator("#least")).to_have_text("0.98")
    expect(page.locator("#node h4").first).to_contain_text("1 hidden below probability 0.98")
    expect(map_labels(page)).to_have_count(0)
    page.go_back()
    expect(page.locator("#node h3")).to_have_text("77")


def between_dots(page, one, other):
    """A third of the way from one dot of the map to another."""
    wait_until_drawn(page)
    page.locator("#network").scroll_into_view_if_needed()
    start, end = (np.array(middle_of(dots(page, "#network").nth(k))) for k in (one, other))
    return start + (end - start) / 3


def test_the_first_screen_has_plain_words_and_no_jargon(page):
    expect(page.locator("#plain-words")).to_contain_text("“77” reaches the most other nodes")
    assert "reciprocity" in page.text_content("body")
    assert not re.search("reciprocity|sweeps|posterior", page.inner_text("body"))


def test_a_click_on_an_edge_opens_its_evidence_and_back_closes_it(page, star):
    search(page, "10053")
    page.mouse.click(*between_dots(page, 0, 1))
    expect(page.locator("#why-title")).to_have_text("77 → 10053")
    explanation = star.explain("77", "10053")
    expect(page.locator("#why-text")).to_have_text(explanation.text)
    assert page.evaluate("document.getElementById('why-delays').data[0].y") == explanation.delays["observed"].tolist()
    expect(page.locator("#why-examples td").nth(1)).to_have_text(explanation.examples["source_time"][0])
    page.go_back()
    expect(page.locator("#why")).to_be_hidden()
    expect(page.locator("#node h3")).to_have_text("10053")


def test_the_keyboard_opens_an_edge_turns_it_round_and_returns_to_its_place(page):
    search(page, "1005")
    page.locator("#node button.name").first.focus()
    for key in ("Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#why-title")).to_have_text("77 → 1005")
    for key in ("Shift+Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#why-title")).to_have_text("1005 → 77")
    page.keyboard.press("Escape")
    page.wait_for_function("() => history.state.edge === undefined")
    expect(page.locator("#node button.why").first).to_be_focused()


def test_on_a_phone_a_tap_on_an_edge_opens_it(phone):
    search(phone, "10053")
    phone.touchscreen.tap(*between_dots(phone, 0, 1))
    expect(phone.locator("#why-title")).to_have_text("77 → 10053")
    assert phone.locator("#why").evaluate("box => box.scrollWidth <= box.clientWidth")
    phone.locator("#why-close").tap()
    phone.wait_for_function("() => history.state.edge === undefined")


def test_another_cascade_can_be_followed(page):
    page.locator("#tree-choice").press("End")
    name = re.match(r"cascade (\d+)", page.locator("#tree-choice option").last.text_content())[1]
    expect(page.locator("#tree-note")).to_contain_text(f"Cascade {name},")
    page.locator("#tree-choice").press("Home")
    expect(page.locator("#tree-note")).not_to_contain_text(f"Cascade {name},")


def test_the_sign_and_the_delay_of_an_edge_are_in_words(open_report, signed):
    page = open_report(signed)
    page.locator("button.more").click()
    row = page.locator("#node li", has_text="inhibits")
    expect(row.locator(".ends")).to_have_text("77 ⊣ 10053")
    expect(row).to_contain_text("delay 7 s")
    expect(page.locator("#shown")).to_contain_text("A dashed line with a bar inhibits")
    expect(page.locator("#plain-words")).to_contain_text("1 edge inhibits")


def test_the_tree_gives_the_times_of_the_file(page, star):
    page.mouse.move(*middle_of(dots(page, "#tree").last))
    effect, cause, _ = (line.text_content() for line in page.locator("#tree .hovertext tspan.line").all())
    cascade = int(re.match(r"Cascade (\d+)", page.inner_text("#tree-note"))[1])
    events = star.task.cascades.to_frame(names=True)
    events = events[events["cascade"].astype(int) == cascade]
    start = 1_284_967_588 + 1000 * cascade
    in_file = {f"{node} at {start + int(time)}" for node, time in zip(events["node"], events["time"], strict=True)}
    assert {effect, cause.removeprefix("from ")} <= in_file


def test_only_the_first_generation_of_the_tree_is_orange(page):
    drawn = page.evaluate("document.getElementById('tree').data.at(-1)")
    assert [colour == "#d55e00" for colour in drawn["marker"]["color"]] == [x == 0 for x in drawn["x"]]


def test_the_wheel_scrolls_the_page_and_zooms_only_with_ctrl(page):
    x_range = "document.getElementById('network').layout.xaxis.range"
    page.mouse.move(*middle_of(page.locator("#network")))
    top = page.evaluate("scrollY")
    page.mouse.wheel(0, 50)
    page.wait_for_function("top => scrollY > top", arg=top)
    assert page.evaluate(x_range) == [-1.15, 1.15]
    page.keyboard.down("Control")
    page.mouse.wheel(0, -100)
    page.keyboard.up("Control")
    page.wait_for_function("() => document.getElementById('network').layout.dragmode === 'pan'")
    assert np.ptp(page.evaluate(x_range)) < 2.3


@pytest.mark.parametrize("part", ["#network", "#node", "#check", "#tree"])
def test_a_swipe_anywhere_scrolls_the_page(phone, part):
    phone.locator(part).evaluate("part => scrollTo(0, scrollY + part.getBoundingClientRect().top - 600)")
    top = phone.evaluate("scrollY")
    swipe_up(phone, 200, phone.locator(part).bounding_box()["y"] + 50)
    assert phone.wait_for_function("top => scrollY > top", arg=top).json_value()


def test_a_swipe_chooses_no_node(phone):
    x, y = middle_of(dots(phone, "#network").first)
    swipe_up(phone, x, y - 65)  # the page follows the last 65 pixels, which brings the node to where the finger began
    phone.wait_for_function("() => scrollY > 0")
    assert phone.locator("#node h3").count() == 0


def test_on_a_phone_the_answer_comes_into_view(phone):
    phone.evaluate("() => { window.presses = 0; addEventListener('mousedown', () => presses++, true); }")
    phone.touchscreen.tap(*middle_of(dots(phone, "#network").first))  # the most influential node
    expect(phone.locator("#node h3")).to_have_text("77")
    expect(phone.locator("#node li").first).to_be_in_viewport(ratio=1)
    assert phone.evaluate("presses") == 0  # a mouse click after the tap would land on the lists
    search(phone, "10053")
    expect(phone.locator("#node h3")).to_have_text("10053")
    expect(phone.locator("#node li").first).to_be_in_viewport(ratio=1)


def test_a_long_list_opens_on_request(phone):
    search(phone, "77")
    children = phone.locator("#node ul").last.locator("li")
    expect(children).to_have_count(5)
    phone.get_by_text("Show 14 more").tap()
    expect(children).to_have_count(19)


def test_on_a_phone_a_tap_gives_the_time_of_an_event(phone):
    phone.touchscreen.tap(*middle_of(dots(phone, "#tree").last))
    expect(phone.locator("#tree .hovertext")).to_contain_text(" at 128")


def test_names_stay_text_and_undirected_edges_count_once(open_report):
    graph = glc.weighted(nx.cycle_graph([*AWKWARD, LONG]))
    fit = glc.infer(glc.simulate(graph, n_cascades=300, p_init=0.2), "ic", undirected=True, threads=1)
    page = open_report(fit, PHONE)
    assert f"{len(fit.edges)} of {len(fit.edges)} edges" in page.inner_text("#shown")
    for typed, name in [
        ("</script>", AWKWARD[0]),
        ("東", "東京都"),
        ("<img", AWKWARD[2]),
        ("$", "$data"),
        ("zoe", LONG),
    ]:
        search(page, typed)
        n_neighbours = (fit.edges[["source", "target"]] == name).any(axis=1).sum()
        assert page.locator("#node h3, #node h4").all_inner_texts() == [name, f"Neighbours: {n_neighbours}"]
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        page.locator("#node button.why").first.tap()
        expect(page.locator("#why-text")).to_contain_text(name)
        page.go_back()
    assert page.evaluate("window.broken") is None and not page.troubles


def test_no_control_makes_a_request_or_opens_a_window(open_report):
    events = glc.simulate(glc.weighted(nx.cycle_graph(6)), "fading", n_cascades=200, p_init=0.2)
    page = open_report(glc.infer(events, "fading", threads=1))
    assert "default-src 'none'" in page.get_attribute("meta[http-equiv=Content-Security-Policy]", "content")
    toolbar = page.locator(".modebar-btn")
    titles = [button.get_attribute("data-title") for button in toolbar.all()]
    assert titles[0].startswith("Download") and titles[1:] == ["Zoom in", "Zoom out", "Reset axes"]
    with page.expect_download() as picture:
        toolbar.first.click()
    assert picture.value.url.startswith(("blob:", "data:"))
    for button in toolbar.all()[1:]:
        button.click()
    charts = page.locator(".js-plotly-plot").all()
    for chart in charts:
        chart.dblclick()
    search(page, "3")
    for control in ("#node button.name", "#matches button", "#influential button", "#whole", "summary"):
        page.locator(control).first.click()
    assert len(charts) == 4 and page.locator("a[*|href], form").count() == 0 and len(page.context.pages) == 1
    assert not [trouble for trouble in page.troubles if not str(trouble).startswith(("blob:", "data:"))]


def test_with_no_evidence_there_are_candidates_and_advice_but_no_tree(open_report, withheld):
    page = open_report(withheld)
    assert page.inner_text("#result").startswith("No evidence")
    assert page.locator("h2:visible").all_inner_texts() == [
        "What to try",
        "Candidates, not findings",
        "The check on unseen data",
    ]
    assert page.locator("#node .ends").all_inner_texts() == ["early → late"]
    search(page, "late")
    assert page.locator("#node h4").all_inner_texts() == ["Candidate parents: 1", "Candidate children: 0"]
