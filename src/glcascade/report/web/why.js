// The evidence for one edge, in a dialog over the page.
const OUTSIDE = -1;
const NO_ROOM = "There is no room on this page for the evidence. The command “glcascade explain” gives it.";
const WITH_LEGEND = { showlegend: true, legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" } };

let shownEdge = null;

// It is a step in the browser's history, so that Back closes it.
function openEdge(edge) {
  if (shownEdge === null) {
    history.replaceState(currentState(), "");
    history.pushState({ ...currentState(), edge }, "");
  } else {
    history.replaceState({ ...currentState(), edge }, "");
  }
  showEdge(edge);
}

const reverseOf = (edge) => outOf[edges.target[edge]].find((other) => edges.target[other] === edges.source[edge]);

function showEdge(edge) {
  shownEdge = edge;
  const dialog = byId("why");
  if (edge === null) {
    dialog.close();
    return;
  }
  const why = data.why.edges[edge];
  byId("why-title").replaceChildren(nodeName(edges.source[edge]), linkOf(edge), nodeName(edges.target[edge]));
  byId("why-reverse").hidden = reverseOf(edge) === undefined;
  byId("why-text").textContent = why?.text ?? NO_ROOM;
  byId("why-evidence").hidden = !why;
  if (!dialog.open) {
    dialog.showModal();
  }
  dialog.scrollTop = 0;
  if (why) {
    drawLags(why);
    drawCalendar(why);
    drawExamples(why);
    drawRivals(why);
  }
}

const barsOf = (name, y, color) => ({ type: "bar", name, y, marker: { color } });

// Each place along the axis has a label, which a narrow screen shows only for every other one.
function labelledChart(id, labels, traces, counting) {
  const tickvals = labels.map((_, place) => place).filter((place) => !narrowScreen.matches || place % 2);
  const ticktext = tickvals.map((place) => inert(labels[place]));
  const hovertemplate = "%{customdata}: %{y}";
  chart(id, traces.map((trace) => ({ ...trace, customdata: labels.map(inert), hovertemplate })), 300, {
    xaxis: { tickvals, ticktext, tickangle: -40, ticklabeloverflow: "allow", zeroline: false },
    yaxis: { title: { text: counting }, rangemode: "tozero" },
    ...WITH_LEGEND,
  });
}

// A log's counts grow with the width of a bin, which would hide the short delays. So they are divided by chance.
function drawLags({ bins, observed, byChance }) {
  const relative = (counts) => counts.map((count, bin) => (byChance[bin] ? count / byChance[bin] : null));
  const [bars, line] = data.isLog ? [relative(observed), relative(byChance)] : [observed, byChance];
  const chance = { name: "by chance", y: line, mode: "lines+markers", line: { color: "black", width: 1 } };
  const counting = data.isLog ? "times as often as chance" : "pairs of events";
  labelledChart("why-delays", data.why.bins[bins], [barsOf("observed", bars, COLOURS.blue), chance], counting);
}

function drawCalendar({ sourceEvents, followed, caused }) {
  const traces = [
    barsOf("events of the source", sourceEvents, COLOURS.grey),
    barsOf("events of the target that follow one", followed, COLOURS.blue),
    barsOf("credited to this pair", caused, "black"),
  ];
  labelledChart("why-calendar", data.why.periods, traces, "events");
}

function tableOf(headings, rows) {
  const row = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", cell)));
  return element("table", "", row("th", headings), ...rows.map((cells) => row("td", cells)));
}

function drawExamples({ examples }) {
  const headings = [data.isLog ? "stream" : "cascade", "source at", "target at", "delay", "chance of being the cause"];
  byId("why-examples").replaceChildren(examples.length ? tableOf(headings, examples) : "There are none.");
}

function drawRivals({ rivals }) {
  const rows = rivals.map(([node, events]) => [node === OUTSIDE ? "(the background)" : nodeName(node), number(events)]);
  byId("why-rivals").replaceChildren(tableOf(["parent", "events"], rows));
}

function listenToEvidence() {
  const dialog = byId("why");
  byId("why-close").addEventListener("click", () => dialog.close());
  byId("why-reverse").addEventListener("click", () => openEdge(reverseOf(shownEdge)));
  dialog.addEventListener("pointerdown", (event) => {
    const { left, right } = dialog.getBoundingClientRect();
    if (event.clientX < left || event.clientX > right) {
      dialog.close();
    }
  });
  dialog.addEventListener("close", () => {
    if (shownEdge !== null && !dialog.open) {
      shownEdge = null;
      history.back();
    }
  });
}
