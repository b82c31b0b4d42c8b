"""An evaluation's figures as text, and as one HTML file with plots."""

import base64
import html
import io
from collections.abc import Iterator
from typing import Any

from matplotlib.figure import Figure

from pulsetrain_sim.evaluation import rhythm_table

Results = dict[str, Any]
Table = list[list[str]]

_COLUMNS = (
    ("cr", "CR", 1),
    ("windows_passing", "pass %", 2),
    ("windows_flagged", "flagged", 0),
    ("worst_unflagged_prdn", "worst PRDN", 2),
    ("worst_error_uv", "worst µV", 1),
    ("slow_error_within", "slow ≤50µV %", 2),
    ("ventricular_error", "V error %", 1),
    ("sensitivity", "Se %", 2),
    ("predictivity", "+P %", 2),
    ("estimates_close", "estimate ok %", 1),
    ("live_cr", "live CR", 1),
)
_STYLE = (
    "body{font:15px/1.5 system-ui,sans-serif;max-width:1000px;margin:2em auto;padding:0 1em;color:#14212b}"
    "table{border-collapse:collapse;font-variant-numeric:tabular-nums}img{max-width:100%}"
    "td,th{padding:2px 10px;border-bottom:1px solid #dbe1e6;text-align:right}"
    "td:first-child,th:first-child{text-align:left}"
)


def _cell(value: float | None, digits: int = 1) -> str:
    return "-" if value is None else f"{value:,.{digits}f}"


def _sections(results: Results) -> Iterator[tuple[str, Table, str]]:
    """A title, a table and a remark each."""
    if results["records"]:
        yield from _codec_sections(results)
    if databases := results["rhythm"]:
        seen, records = (sum(each[key] for each in databases.values()) for key in ("learned_from", "records"))
        remark = f"{seen} of these {records} records have the name of one that the analysis learned from"
        yield (
            "Rhythm against the labels",
            rhythm_table.table(databases),
            remark + ", which flatters it" * bool(seen) + ".",
        )


def _codec_sections(results: Results) -> Iterator[tuple[str, Table, str]]:
    pooled = results["pooled"]
    rows = [
        [each["record"], *(_cell(each[key], digits) for key, _, digits in _COLUMNS)]
        for each in (*results["records"], pooled)
    ]
    target = f"PRDN {results['quality']:g}" if results["quality"] else "lossless"
    daily = "CR is taken after the first 3 minutes, and no record is longer."
    if pooled["cr"]:
        daily = (
            f"Bytes a day: {pooled['bytes_a_day']:,}, or {pooled['bytes_a_day_with_mqtt']:,} with MQTT's own headers."
        )
    yield f"Each record at {target}", [["record", *(title for _, title, _ in _COLUMNS)], *rows], daily

    if "paper" in pooled["profiles"]:
        yield _profiles(results)
    compared = pooled["comparison"]
    if compared["flac"]:
        rivals = [
            *zip(compared["prdn"], compared["ours"], compared["wavelet"], strict=True),
            (0, compared["lossless"], compared["flac"]),
        ]
        rows = [
            [f"PRDN {prdn:g}" if prdn else "lossless", _cell(ours, 2), _cell(theirs, 2), "wavelet" if prdn else "FLAC"]
            for prdn, ours, theirs in rivals
        ]
        wins = [f"{row[3]} at {row[0]}" for row, (_, ours, theirs) in zip(rows, rivals, strict=True) if theirs > ours]
        verdict = f"The other coder wins: {', '.join(wins)}." if wins else "Pulsetrain wins at every setting."
        remark = f"{verdict} The others pay for no headers, tags or checks, and hold no slow error."
        yield "CR beside other coders", [["every window", "Pulsetrain", "other", "coder"], *rows], remark
    if any(shares := pooled["shift_shares"]) and shares[1] is not None:
        table = [["shift", *map(str, shares)], ["% of zones", *map(_cell, shares.values())]]
        yield "Shifts (the nominal ratio)", table, "Each frame has up to four zones, each with a shift of its own."
    if pooled["sensitivity"] is not None:
        rows = [[name.replace("_", " "), *map(str, counts.values())] for name, counts in pooled["notices"].items()]
        remark = "Default limits: 3 s, 40 and 150 bpm. Tight limits: 2 s, 50 and 120 bpm."
        yield "Notices against the labels", [["episodes", "labelled", "found", "false"], *rows], remark


def _profiles(results: Results) -> tuple[str, Table, str]:
    figures = (("cr", "CR", 2), ("prd", "PRD", 2), ("prdn", "PRDN", 2), ("worst_error_uv", "worst µV", 0))
    columns = [(profile, *figure) for profile in ("stream", "paper") for figure in figures]
    rows = [
        [each["record"], *(_cell(each["profiles"].get(name, {}).get(key), digits) for name, key, _, digits in columns)]
        for each in (*results["records"], results["pooled"])
    ]
    remark = (
        "The paper profile is at a nominal {ratio}, with {dictionary} and {decoder} OMP. CR is in real bits. "
        "The rest are true, and means over the windows after 3 minutes.".format(**results["paper"])
    )
    return "Both profiles", [["record", *(f"{name} {title}" for name, _, title, _ in columns)], *rows], remark


def aligned(table: Table) -> str:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in table)


def describe(results: Results) -> str:
    return "\n\n".join(f"{title}\n{aligned(table)}\n{remark}" for title, table, remark in _sections(results))


def as_html(results: Results) -> str:
    parts = [
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>Pulsetrain evaluation</title>'
        f"<style>{_STYLE}</style>"
    ]
    parts += ["<h1>Pulsetrain evaluation</h1>", _plots(results)]
    for title, table, remark in _sections(results):
        tags = ["th"] + ["td"] * len(table)
        rows = (
            "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
            for tag, row in zip(tags, table, strict=False)
        )
        parts.append(f"<h2>{title}</h2><table>{''.join(rows)}</table><p>{remark}</p>")
    return "\n".join(parts)


def _plots(results: Results) -> str:
    records, compared = [each for each in results["records"] if each["cr"]], results["pooled"]["comparison"]
    if not records:
        return ""
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    bars, *others = figure.subplots(1, 1 + bool(compared["flac"]), squeeze=False)[0]
    bars.bar(range(len(records)), [each["cr"] for each in records], color="#0b6b78")
    bars.set_xticks(range(len(records)), [each["record"][:16] for each in records], rotation=90, parse_math=False)
    bars.set(title="CR of each record", ylabel="CR in real bits")
    for curves in others:
        curves.plot(
            [0, *compared["prdn"]], [compared["lossless"], *compared["ours"]], "o-", color="#0b6b78", label="Pulsetrain"
        )
        curves.plot(compared["prdn"], compared["wavelet"], "s--", color="#c98a12", label="CDF 9/7 wavelet coder")
        curves.plot(0, compared["flac"], "x", color="black", label="FLAC")
        curves.set(title="Pooled CR", xlabel="PRDN that every window must meet, %")
        curves.legend()
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=130)
    encoded = base64.b64encode(image.getvalue()).decode()
    return f'<img alt="CR by record and by quality" src="data:image/png;base64,{encoded}">'
