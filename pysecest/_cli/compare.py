"""Set methods side by side, over attacks and seeds.

Each figure is a mean squared error, in times that of the oracle: the Kalman filter that is told
which readings are false. For the trade-off that γ makes:

    pysecest compare MODEL --method lasso --sweep gamma --plot gamma.png
"""

import argparse

from .._base.errors import DesignError, InputError, unknown
from .._base.files import STANDARD_OUTPUT, check_outputs
from .._base.progress import progress_bar, stopwatch
from .._base.wording import counted
from .._methods import METHODS, design
from .._methods.base import Design
from .._model.model import Model
from .._model.reader import load
from .._runtime.native.sources import REAL
from .._simulation import Attack
from .._tools.compare import compare, fitting, usual_attacks
from .._tools.plots.canvas import require_canvas
from .._tools.plots.comparison import plot_comparison, plot_sweep
from .attacks import add_attack_arguments, add_dask_argument, cluster, parsed, timed
from .common import add_method_options, add_model_argument, options_from, whole

# What a sweep takes if it is given no values.
DECADES = "0.01,0.1,0.3,1,3,10,30,100,1e3,1e4,1e5"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_argument(parser)
    parser.add_argument(
        "--method", choices=METHODS, action="extend", nargs="+", help="default: all that fit"
    )
    add_attack_arguments(
        parser, "Each --attack is a row, whose words act together; default: the simple kinds"
    )
    parser.add_argument("--seeds", type=whole(1), default=4, metavar="COUNT", help="default: 4")
    parser.add_argument(
        "--sweep",
        metavar="OPTION[=VALUES]",
        help="vary a method's option, as in gamma=0.1,1,10; by default from 0.01 to 1e5",
    )
    parser.add_argument("--precision", choices=REAL, default="float64", help="default: float64")
    parser.add_argument("-o", "--output", metavar="OUT.csv", help="write every run's figures")
    parser.add_argument("--plot", metavar="PICTURE", help="draw them, as .png, .svg or .pdf")
    add_dask_argument(parser)
    add_method_options(parser)


def run(args: argparse.Namespace) -> None:
    check_outputs(args.output, args.plot, sources=[args.model])
    if args.plot:
        require_canvas(args.plot)
    model = load(args.model)
    try:
        with stopwatch("designing"):
            designs, values = _swept(args, model) if args.sweep else (_chosen(args, model), [])
    except DesignError as error:
        raise DesignError(f"{args.model}: {error}") from None
    scenarios = [parsed(words) for words in args.attack] or usual_attacks(model)
    attacks = [timed([s] if isinstance(s, Attack) else s, args) for s in scenarios]
    with (
        cluster(args.dask) as executor,
        progress_bar("comparing", len(attacks) * args.seeds, "run") as progress,
    ):
        result = compare(
            model,
            designs,
            attacks,
            seeds=args.seeds,
            steps=args.steps,
            precision=args.precision,
            executor=executor,
            progress=progress,
        )
    if args.output not in STANDARD_OUTPUT:
        seeds = counted(args.seeds, "seed")
        print(f"{model.name}: mean squared error in times the oracle's, over {seeds}\n\n{result}")
    if args.output:
        result.save(args.output)
    if args.plot and args.sweep:
        plot_sweep(args.plot, model.name, result, args.sweep.partition("=")[0], values)
    elif args.plot:
        plot_comparison(args.plot, model.name, result)


def _chosen(args: argparse.Namespace, model: Model) -> dict[str, Design]:
    options = options_from(args, *args.method or METHODS)
    if args.method is None:
        return fitting(model, options)
    return {method: design(model, method, **options[method]) for method in args.method}


def _swept(args: argparse.Namespace, model: Model) -> tuple[dict[str, Design], list[float]]:
    """A design for each value of the option, and the values."""
    name, _, listed = args.sweep.partition("=")
    name = name.replace("-", "_")
    known = [(m, option) for m in args.method or METHODS for option in METHODS[m]._options]
    owners = [(method, option) for method, option in known if option.name == name]
    if not owners:
        raise InputError(
            f"--sweep: {unknown('option', name, (option.name for _, option in known))}"
        )
    if len(args.method or owners) > 1:
        raise InputError(f"--sweep {name} needs one --method: {' or '.join(m for m, _ in owners)}")
    method, option = owners[0]
    options = options_from(args, method)[method]
    try:
        values = sorted({option.parse(text) for text in (listed or DECADES).split(",")}, key=float)
    except ValueError:
        raise InputError(f"--sweep needs numbers that suit {name}, as in {name}=1,2,4") from None
    return {f"{name}={v:g}": design(model, method, **options | {name: v}) for v in values}, values
