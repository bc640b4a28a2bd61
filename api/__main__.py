"""`python -m etcnet` is the `etcnet` command."""

from etcnet.launch.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
