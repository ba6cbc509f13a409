// Draw the parts of the page that this fit has something for.
if (data.nEdges) {
  setUpExplorer();
}
if (!data.noEvidence) {
  drawInfluential();
  drawDelay();
  setUpTrees();
}
drawCheck();
document.body.dataset.ready = "yes";
