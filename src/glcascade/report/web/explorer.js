// The explorer's controls: the search, the slider, and the browser's Back and Forward.
const MATCHES_SHOWN = 10;

let chosen = null; // a node, or null for the overview

function drawExplorer() {
  byId("least").textContent = leastProbability().toFixed(2);
  byId("map-and-lists").classList.toggle("overview", chosen === null);
  drawLists(chosen);
  drawMap(chosen);
}

// The browser's history holds the node, the slider and any open edge. The controls opt out of restoring themselves.
const currentState = () => ({ chosen, least: leastProbability() });

function restoreState() {
  const state = history.state ?? { chosen: null, least: 0 };
  // Closing an edge must not draw the lists again, or the keyboard would lose its place in them.
  if (!view || state.chosen !== chosen || state.least !== leastProbability()) {
    chosen = state.chosen < names.length ? state.chosen : null; // the file may have been written anew since
    byId("slider").value = state.least;
    drawExplorer();
  }
  showEdge(state.edge < allEdges.length ? state.edge : null);
}

function choose(node) {
  if (node !== chosen) {
    chosen = node;
    history.pushState(currentState(), "");
  }
  drawExplorer();
}

// Choose a node, and take the reader and the keyboard to it.
function showNode(node) {
  choose(node);
  byId("node").focus({ preventScroll: true });
  byId("node").scrollIntoView({ block: narrowScreen.matches ? "start" : "nearest" });
}

// A search ignores case, and accents on Latin, Greek and Cyrillic letters.
const folded = (text) => text.normalize("NFKD").replace(/[\u0300-\u036f]/g, "").toLowerCase();
const foldedNames = names.map(folded);
const query = () => byId("search").value.trim();

// The name as typed comes first, then those that differ only in case or accents, then the most influential.
function matches() {
  const typed = query();
  const wanted = folded(typed);
  if (!wanted) {
    return [];
  }
  const rank = (node) => {
    if (names[node] === typed) {
      return 0;
    }
    return foldedNames[node] === wanted ? 1 : 2;
  };
  return byInfluence.filter((node) => foldedNames[node].includes(wanted)).sort((a, b) => rank(a) - rank(b));
}

function listMatches() {
  const found = matches();
  byId("matches").replaceChildren(...found.slice(0, MATCHES_SHOWN).map(nodeButton));
  if (found.length > MATCHES_SHOWN) {
    byId("matches").append(`and ${number(found.length - MATCHES_SHOWN)} more`);
  }
  if (query() && !found.length) {
    byId("matches").append("No node has such a name.");
    if (chosen !== null) {
      choose(null); // the last node's lists would pass for the answer
    }
  }
}

function openFirstMatch(event) {
  if (event.key !== "Enter" || event.isComposing) {
    return;
  }
  const [first] = matches();
  if (first === undefined) {
    return;
  }
  if (narrowScreen.matches) {
    showNode(first); // which also puts away the keyboard on the screen
  } else {
    choose(first);
    byId("explorer").scrollIntoView({ block: "nearest" });
  }
}

function backToOverview() {
  byId("search").value = "";
  listMatches();
  choose(null);
}

// Labels are placed for one width. A phone also fires `resize` when only its height changes, as the page scrolls.
function redrawOnNewWidth() {
  let width = innerWidth;
  addEventListener("resize", () => {
    if (innerWidth !== width) {
      width = innerWidth;
      drawMap(chosen);
    }
  });
}

function setUpExplorer() {
  byId("explorer").hidden = false;
  byId("slider-box").hidden = !edges.probability;
  byId("legend").textContent = legend();
  if (data.noEvidence) {
    byId("explorer-title").textContent = "Candidates, not findings";
    byId("caution").hidden = false;
  }
  restoreState();
  listenToMap();
  listenToEvidence();
  redrawOnNewWidth();
  addEventListener("popstate", restoreState);
  byId("slider").addEventListener("input", drawExplorer);
  byId("slider").addEventListener("change", () => history.replaceState(currentState(), ""));
  byId("whole").addEventListener("click", backToOverview);
  byId("search").addEventListener("input", listMatches);
  byId("search").addEventListener("keydown", openFirstMatch);
}
