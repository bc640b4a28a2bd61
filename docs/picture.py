"""Draws the README's picture from a run of the demo: `python docs/picture.py`."""

from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

import etcnet
from etcnet.launch.report import signal_plots, traffic_plots
from etcnet.launch.report.traces import traces_of

result = etcnet.run("pendulums")
traces = traces_of(result)
with matplotlib.rc_context({"font.size": 9, "axes.spines.top": False, "axes.spines.right": False}):
    figure = Figure(figsize=(9, 2.7), layout="constrained")
    axes = figure.subplot_mosaic("ac;bc", width_ratios=(2.2, 1), height_ratios=(1.7, 1))
    signal_plots.draw_field(axes["a"], traces, "x1", "angle (rad)")
    signal_plots.draw_raster(axes["b"], traces)
    axes["a"].sharex(axes["b"])
    axes["a"].tick_params(labelbottom=False)
    axes["b"].set(xlabel="step", ylabel="events")
    counts = [{"control": result.summary.on_wire.count}, {"control": result.summary.periodic_equivalent}]
    traffic_plots.draw_stacked(axes["c"], ["triggered", "every\nsample"], counts)
    axes["c"].get_legend().remove()
    figure.savefig(Path(__file__).with_name("demo.png"), dpi=110, metadata={"Software": None})
