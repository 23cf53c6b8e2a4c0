"""Redraw the papers' result figures with this package's code."""

import argparse
from pathlib import Path

from .._tools.figures import PAPERS, paper, redraw


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "papers", metavar="PAPER", nargs="*", help=f"any of {', '.join(PAPERS)}; default: all"
    )
    parser.add_argument("-o", "--output", metavar="DIR", default="figures", help="default: figures")
    parser.add_argument(
        "--format", choices=("png", "svg", "pdf"), default="png", help="default: png"
    )
    parser.add_argument("--quick", action="store_true", help="average over far fewer runs")


def run(args: argparse.Namespace) -> None:
    modules = {name: paper(name) for name in args.papers or PAPERS}
    for name, module in modules.items():
        print((module.__doc__ or name).partition("\n")[0], flush=True)
        for path in redraw(name, Path(args.output), args.format, args.quick):
            print(f"  {path}", flush=True)
