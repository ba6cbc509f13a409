// The charts below the explorer.
const INFLUENTIAL_SHOWN = 15;

// No chart can be dragged or zoomed, so a swipe over one scrolls the page.
function chart(id, traces, height, { xaxis, yaxis, ...more }) {
  const layout = {
    height,
    xaxis: { automargin: true, fixedrange: true, ...xaxis },
    yaxis: { automargin: true, fixedrange: true, ...yaxis },
    margin: { l: 10, r: 10, t: 10, b: 10 },
    font: FONT,
    showlegend: false,
    dragmode: false,
    hovermode: "closest",
    ...more,
  };
  Plotly.newPlot(id, traces, layout, { ...CONFIG, displayModeBar: false });
}

// These bars are plain elements, so that names stay whole and the keyboard reaches them.
function drawInfluential() {
  byId("influential-box").hidden = false;
  const leaders = byInfluence.slice(0, INFLUENTIAL_SHOWN).filter((node) => influence[node] > 0);
  for (const node of leaders) {
    const bar = element("div", "bar");
    bar.style.width = `${(100 * influence[node]) / influence[leaders[0]]}%`;
    bar.addEventListener("click", () => showNode(node));
    const low = data.influenceLow[node];
    const interval = low === null ? "" : ` (${low} to ${data.influenceHigh[node]})`;
    const reach = element("div", "note", `${influence[node]}${interval}`);
    byId("influential").append(element("div", "", nodeButton(node)), bar, reach);
  }
}

function drawDelay() {
  byId("delay-box").hidden = false;
  if (!data.delay) {
    byId("delay-note").textContent = data.timing;
    return;
  }
  const { from, share, tied } = data.delay;
  const ticks = from.map((low, k) => `${number(low)} to ${number(from[k + 1] ?? 2 * low)}`);
  const shares = [...share];
  if (tied > 0.002) {
    ticks.unshift("same time");
    shares.unshift(tied);
  }
  chart("delay", [{ type: "bar", x: ticks, y: shares, marker: { color: COLOURS.blue } }], 340, {
    xaxis: { type: "category", title: { text: `delay, in ${inert(data.unit)}` } },
    yaxis: { tickformat: ".0%", title: { text: "share of transmissions" } },
  });
  byId("delay-note").textContent = "Learned from the data. Each bar covers twice the span of the one before.";
}

function drawCheck() {
  if (!data.heldOut) {
    byId("check-note").textContent = "There are too few cascades to hold any out, or the model has no likelihood.";
    return;
  }
  const { gain, error, unseen, better } = data.heldOut;
  const reach = 1.2 * (Math.abs(gain) + 2 * error) + 0.01;
  const point = {
    x: [gain],
    y: [0],
    mode: "markers",
    hoverinfo: "x",
    error_x: { array: [2 * error] },
    marker: { size: 12, color: better ? COLOURS.blue : COLOURS.orange },
  };
  chart("check", [point], 110, {
    xaxis: { range: [-reach, reach], zerolinewidth: 2, title: { text: "gain over no edges" } },
    yaxis: { visible: false },
  });
  const verdict = better ? "It lies to the right of zero: the edges help." : "The edges do not clearly help.";
  byId("check-note").textContent =
    `The model was fitted again without ${unseen}, and then scored on them. ` +
    `The gain is in log-likelihood per infection, and the bar is two standard errors. ${verdict}`;
}
