"""Printing results as Markdown, ready for docs/performance.md."""

from collections.abc import Sequence


def row(*cells: object) -> None:
    print("|", " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)


def heading(titles: Sequence[str]) -> None:
    print()
    row(*titles)
    row(*["---"] * len(titles))


def target(name: str, met: bool) -> None:
    print(f"{'met' if met else 'MISSED'}: {name}", flush=True)
