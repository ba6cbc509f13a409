"""A fit as HTML: one page to explore offline, and a short form for notebooks."""

import json
import re
from html import escape
from importlib import resources
from os import PathLike
from string import Template

from glcascade.io.output import atomic
from glcascade.report.advice import what_to_try
from glcascade.report.plain_words import plain_words
from glcascade.report.summary import Line, Summary

NOTEBOOK_EDGES = 10
SCRIPTS = (
    "common.js",
    "edges.js",
    "map.js",
    "lists.js",
    "why.js",
    "explorer.js",
    "charts.js",
    "tree.js",
    "start.js",
)  # joined in this order


def write_report(summary: Summary, path: str | PathLike[str]) -> None:
    from plotly.offline import get_plotlyjs

    from glcascade.report.content import page_data

    # No "<" of a user's text reaches the page, so no name can end the script that holds it.
    data = json.dumps(page_data(summary), separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    page = Template(_web_file("page.html")).substitute(
        result=escape(summary.result),
        mood="good" if summary.result.startswith("There is") else "doubtful",
        plain_words="".join(f"<li>{escape(text)}</li>" for text in plain_words(summary)),
        warnings=_warnings(summary),
        advice=_advice(summary),
        details=_table([*summary.reading, *summary.choices, *summary.checks]),
        data=data,
        style=_web_file("page.css"),
        plotly=get_plotlyjs(),
        script="\n".join(_web_file(name) for name in SCRIPTS),
    )
    with atomic(path) as file:
        file.write(page.encode(errors="replace"))


def notebook_html(summary: Summary) -> str:
    edges = summary.fit.edges[:NOTEBOOK_EDGES].to_html(index=False, float_format="{:.3g}".format)
    details = _table([*summary.reading, *summary.choices, *summary.checks])
    # The two classes keep a notebook from typesetting names that hold dollar signs.
    body = f"<p><b>{escape(summary.result)}</b></p>{_warnings(summary)}{details}{edges}"
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def _web_file(name: str) -> str:
    return (resources.files("glcascade.report") / "web" / name).read_text("utf-8")


def _advice(summary: Summary) -> str:
    if not summary.no_evidence:
        return ""
    items = "".join(f"<li>{escape(step)}</li>" for step in what_to_try(summary.fit))
    items = re.sub("`(.*?)`", r"<code>\1</code>", items)
    return f'<section id="advice"><h2>What to try</h2><ul>{items}</ul></section>'


def _warnings(summary: Summary) -> str:
    return "".join(f'<p class="warning"><b>Warning:</b> {escape(warning)}</p>' for warning in summary.warnings)


def _table(lines: list[Line]) -> str:
    row = '<tr><th style="text-align:left">{}</th><td style="text-align:left">{}</td></tr>'
    return "<table>" + "".join(row.format(escape(label), escape(text)) for label, text in lines) + "</table>"
