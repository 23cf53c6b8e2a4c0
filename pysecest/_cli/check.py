"""Say how many lying sensors a model survives, why, and which methods fit it.

If no estimator could survive the model's max_attacked, it prints the analysis and exits with 2.
"""

import argparse

from .._base.errors import DesignError
from .._base.progress import stopwatch
from .._methods import METHODS
from .._model.reader import load
from .._tools.check import check
from .._tools.report import analysis_lines
from .common import add_method_options, add_model_argument, options_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_argument(parser)
    add_method_options(parser)


def run(args: argparse.Namespace) -> None:
    options, model = options_from(args, *METHODS), load(args.model)
    try:
        with stopwatch("checking"):
            text = str(check(model, options))
        print(text)
    except DesignError as error:
        print("\n".join(analysis_lines(model)), flush=True)
        raise DesignError(f"{args.model}: {error}") from None
