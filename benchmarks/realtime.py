"""Punctuality of three agents in real time, beside one bare asyncio timer on the same machine."""

import argparse
import asyncio
import time

import numpy as np

from benchmarks.chain import DT
from benchmarks.on_etcnet import run_chain
from benchmarks.reporting import heading, row, target


async def bare_timer(period: float, seconds: float) -> float:
    start, late = time.monotonic(), []
    for step in range(1, round(seconds / period)):
        await asyncio.sleep(start + step * period - time.monotonic())
        late.append(time.monotonic() - start - step * period)
    return float(np.percentile(late, 99))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rates", type=int, nargs="+", default=[100, 500, 1000, 2000])
    parser.add_argument("--seconds", type=float, default=60)
    arguments = parser.parse_args()
    heading(["Hz", "missed (%)", "lateness p50 (ms)", "p99", "max", "latency p99 (ms)", "bare asyncio p99 (ms)"])
    holding = []
    for rate in arguments.rates:
        keys = {"run.realtime": True, "run.speed": rate * DT, "disturbance.process_noise": 1e-5}
        timing = run_chain(3, round(rate * arguments.seconds), keys).timing
        assert timing is not None
        assert timing.lateness is not None
        assert timing.latency is not None
        missed, late = 100 * timing.missed_deadlines / timing.agent_steps, timing.lateness
        spans = (late.p50, late.p99, late.max, timing.latency.p99, asyncio.run(bare_timer(1 / rate, 5)))
        row(rate, missed, *(1e3 * span for span in spans))
        holding += [rate] * (missed < 0.1 and late.p99 < 0.5e-3)
    target("100 Hz with under 0.1% missed and p99 lateness under 0.5 ms", 100 in holding)
    target(f"the same at 1 kHz (the highest rate that holds: {max(holding, default=None)})", 1000 in holding)


if __name__ == "__main__":
    main()
