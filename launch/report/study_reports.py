"""The reports of `compare`, `sweep`, `tune` and `reproduce`."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from etcnet.launch.report import signal_plots, traffic_plots
from etcnet.launch.report.page import Bullets, Grid, Page, Part, Plot, Section
from etcnet.launch.report.signal_plots import BLUE, GREY, ORANGE, short
from etcnet.launch.report.traces import traces_of
from etcnet.launch.running.result import RunResult
from etcnet.launch.studies import compare, paper, reproduce, sweep, tune


def comparison_page(name: str, result: compare.Comparison) -> Page:
    ran = [row for row in result.rows if row.messages is not None]

    def messages(figure: Figure) -> None:
        counts = [{kind: getattr(row, kind) for kind in ("control", "watch", "ack")} for row in ran]
        traffic_plots.draw_stacked(figure.subplots(), [row.scheme for row in ran], counts)

    def performance(figure: Figure) -> None:
        for axes, key in zip(figure.subplots(1, 3, sharey=True), ("settling_step", "cost", "peak_input"), strict=True):
            values = [getattr(row, key) for row in ran]
            bars = axes.barh([row.scheme for row in ran], [value or 0 for value in values], 0.62, color=GREY)
            axes.bar_label(bars, ["never" if value is None else f"{value:.4g}" for value in values], padding=3)
            axes.set(xlabel=key.replace("_", " "), ylim=(len(ran) - 0.5, -0.5))
            axes.margins(x=0.25)
            axes.grid(axis="y", visible=False)

    height = 1.0 + 0.3 * len(ran)
    plots = [
        Plot("messages", "Messages that a real network would carry, counted at their senders.", messages, height),
        Plot("performance", "What each scheme achieves with them. Less is better.", performance, height),
    ]
    parts: list[Part] = [Grid(compare.HEADINGS, result.table()), *plots * bool(ran), Bullets("Notes", result.notes)]
    return Page(
        f"{name}: trigger schemes compared", [Section("Side by side", parts)], [("plain", result.verdict)] * bool(ran)
    )


def sweep_page(name: str, result: sweep.SweepResult) -> Page:
    failed = [point for point in result.points if point["status"] != "done"]
    shown = ("events", "messages", "settling_step", "peak_input")
    labels = [", ".join(short(str(cell[key])) for key in result.keys) or "all" for cell in result.cells]

    def spreads(figure: Figure) -> None:
        panels = figure.subplots(len(shown), sharex=True)
        for axes, metric in zip(panels, shown, strict=True):
            mean, low, high = (
                np.array([cell[f"{metric}_{part}"] for cell in result.cells], float) for part in ("mean", "min", "max")
            )
            errors = np.maximum([mean - low, high - mean], 0)
            axes.errorbar(range(len(labels)), mean, errors, fmt="o", color=BLUE, capsize=3, markersize=4)
            axes.set_ylabel(metric.replace("_", " "))
        ticks = range(0, len(labels), -(-len(labels) // 30))
        panels[-1].set_xticks(
            ticks,
            [labels[k] for k in ticks],
            rotation=45 if len(labels) > 8 else 0,
            ha="right" if len(labels) > 8 else "center",
        )
        panels[-1].set_xlabel(", ".join(map(short, result.keys)))

    parts: list[Part] = [
        Plot(
            "spreads", "The mean over seeds and initial states, with bars from the least to the greatest.", spreads, 6.5
        ),
        Grid(*result.overview(), text_columns=len(result.keys)),
    ]
    if failed:
        keys = [*result.keys, "seed", "initial_state", "status", "error"]
        parts += ["Failed points:", Grid(keys, [[point[key] for key in keys] for point in failed], len(keys))]
    tiles = [("points", len(result.points)), ("failed", len(failed))]
    return Page(f"{name}: sweep", [Section("Spreads", parts)], tiles=tiles)


def tuning_page(name: str, result: tune.Tuning) -> Page:
    def tradeoff(figure: Figure) -> None:
        axes = figure.subplots()
        for meets, colour, label in ((True, BLUE, "meets the need"), (False, GREY, "misses it")):
            rows = [row for row in result.tradeoff if row.meets == meets]
            axes.scatter([row.period for row in rows], [row.messages for row in rows], color=colour, label=label)
        if result.periodic is not None:
            axes.scatter(
                result.periodic.period, result.periodic.messages, color=ORANGE, marker="s", label="best periodic"
            )
        axes.set(xlabel="period (steps)", ylabel="messages", ylim=(0, None))
        axes.legend()

    parts: list[Part] = [
        Plot("tradeoff", "The best certified design found at each period, on the fitted model.", tradeoff),
        Grid(tune.HEADINGS, result.table()),
        Bullets("Notes", result.design.notes),
    ]
    return Page(f"{name}: tuning", [Section("The trade-off", parts)], [("plain", result.verdict)])


def reproduction_page(result: reproduce.Reproduction) -> Page:
    sections = [Section(table.title, [Grid(table.headings, table.rows)]) for table in result.tables]
    plots = [
        Plot(
            case.key,
            case.title,
            partial(_side_by_side, runs=result.runs[case.key], periodic=case.periodic),
            3.6 if case.periodic else 6.2,
        )
        for case in paper.CASES
    ]
    return Page(
        "The paper's example, reproduced",
        [*sections, Section("Figures", plots), Section("Notes", [Bullets("How to read this", result.notes)])],
    )


def _side_by_side(figure: Figure, runs: dict[str, RunResult], periodic: bool) -> None:
    panels = figure.subplots(2 if periodic else 4, len(runs), sharex=True, squeeze=False)
    for column, (label, run) in zip(panels.T, runs.items(), strict=True):
        traces = traces_of(run)
        column[0].set_title(label)
        signal_plots.draw_field(column[0], traces, "x1", "angle")
        signal_plots.draw_field(column[1], traces, "x2", "rate")
        if not periodic:
            signal_plots.draw_raster(column[2], traces)
            signal_plots.draw_field(column[3], traces, "eta", "η")
        column[-1].set_xlabel("step")
    signal_plots.add_key(figure, traces)
