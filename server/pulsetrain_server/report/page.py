"""Puts the report together."""

import time
from functools import cache
from pathlib import Path

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template

from pulsetrain_reconstructor.rhythm.runs import SUPRAVENTRICULAR, VENTRICULAR
from pulsetrain_reconstructor.rhythm.summary import summarize, ventricular_runs
from pulsetrain_server.report import chart, exhibits, figures, strips, wording
from pulsetrain_server.report.ranking import worst_of_each_kind
from pulsetrain_server.report.study import Study

_STYLES = Path(__file__).parents[1] / "viewer" / "static" / "report.css"
_MOST_LISTED = 200  # symptoms


def render(study: Study, stylesheet: str | None = None) -> str:
    """With no `stylesheet` to link to, the page holds its own styles and needs no other file."""
    summary, ranked = summarize(study.found), worst_of_each_kind(study.found.episodes, exhibits.MOST_OF_A_KIND)
    sections: dict[str, list[exhibits.Exhibit]] = {"rates": [], "episodes": [], "symptoms": [], "bookmarks": []}
    if study.trace:
        sections = {
            "rates": exhibits.rates(study, summary),
            "episodes": exhibits.episodes(study, summary, ranked),
            "symptoms": exhibits.symptoms(study),
            "bookmarks": exhibits.bookmarks(study),
        }
    return _template().render(
        study=study,
        times=study.times,
        review=study.review,
        summary=summary,
        overview=figures.overview(study, summary),
        findings=figures.findings(study, summary, ranked),
        v_runs=len(ventricular_runs(study.found)),
        days=figures.days(study),
        trend=chart.draw(study),
        shown=sections,
        presses=[(at_s, _at_a_press(study, at_s)) for at_s in (study.symptoms or ())[:_MOST_LISTED]],
        made=time.strftime("%d %b %Y, %H:%M UTC", time.gmtime()),
        stylesheet=stylesheet,
        styles="" if stylesheet else _STYLES.read_text(encoding="utf-8"),
    )


def _at_a_press(study: Study, at_s: float) -> str:
    near = slice(*np.searchsorted(study.found.times, [at_s - 15, at_s + 5]))
    beats, names = study.found.beats[near], exhibits.around(study, at_s)
    intervals = np.diff(study.found.times[near])[beats["follows"][1:]]
    if not len(intervals):
        return "; ".join([*names, "no beats could be counted"])
    v_beats, s_beats = ((beats["label"] == label).sum() for label in (VENTRICULAR, SUPRAVENTRICULAR))
    counted = f"{60 / intervals.mean():.0f} bpm, {v_beats} V and {s_beats} S beats"
    return "; ".join([*(names or ["No episode found"]), counted])


@cache
def _template() -> Template:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"chart": chart, "strips": strips, "length": wording.length, "run_words": figures.run_words}
    environment.filters["grouped"] = "{:,}".format
    return environment.get_template("report.html")
