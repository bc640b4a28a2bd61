"""`tune` on the paper's example, judged on the true plant, which it never sees."""

import argparse
import time

import etcnet
from benchmarks.reporting import heading, row, target

SETTLE, PEAK_INPUT, PAPER_EVENTS = 116, 35.0, 109


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(5))
    heading(
        ["data seed", "period", "events", "messages", "settling", "peak input", "best periodic: messages", "seconds"]
    )
    met, longest = True, 0.0
    for seed in parser.parse_args().seeds:
        scenario = etcnet.load_scenario("pendulums", {"data.seed": seed})
        began = time.monotonic()
        tuning = etcnet.tune(scenario, settle=SETTLE, peak_input=PEAK_INPUT)
        seconds = time.monotonic() - began
        run = etcnet.run(scenario, tuning.design).summary
        periodic = round(tuning.periodic.messages) if tuning.periodic else None
        row(
            seed, run.period, run.events, run.on_wire.count, run.settling_step, run.peak_input, periodic, round(seconds)
        )
        need = (run.settling_step or SETTLE + 1) <= SETTLE and (run.peak_input or 0) <= PEAK_INPUT
        met, longest = met and need and run.certified and run.events <= 45, max(longest, seconds)
    target(f"the need is met with at most 45 events, against the paper's {PAPER_EVENTS}", met)
    target("within two minutes", longest <= 120)


if __name__ == "__main__":
    main()
