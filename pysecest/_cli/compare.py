"""Set methods side by side, over attacks and seeds.

Each figure is a mean squared error, in times that of the oracle: the Kalman filter that is told
which readings are false. For the trade-off that γ makes:

    pysecest compare MODEL --method lasso --sweep gamma --plot gamma.png

Given a LOG, it injects the attacks into that, with each sensor in turn as the liar, and ranks the
methods. Each figure is then an RMS distance from the --reference, or else from the Kalman filter's
estimate on the untouched log:

    pysecest compare MODEL LOG --states north east
"""

import argparse
import warnings

from .._base.errors import DesignError, InputError, PysecestWarning, unknown
from .._base.files import STANDARD_OUTPUT, check_outputs
from .._base.progress import progress_bar, stopwatch
from .._base.wording import counted
from .._logs import Log, read_log
from .._methods import METHODS, design
from .._methods.base import Design
from .._model.model import Model
from .._model.reader import load
from .._runtime.native.sources import REAL
from .._simulation import Attack
from .._tools.compare import Comparison, compare, fitting, usual_attacks
from .._tools.plots.canvas import require_canvas
from .._tools.plots.comparison import plot_comparison, plot_sweep
from .._tools.recorded_trials import in_turn, usual_lies
from .attacks import (
    add_attack_argument,
    add_dask_argument,
    add_span_arguments,
    add_steps_argument,
    cluster,
    parsed,
    span,
    timed,
)
from .common import add_method_options, add_model_argument, options_from, whole
from .logs import log_files
from .reference import add_reference_arguments, reference_files, reference_from

# What a sweep takes if it is given no values.
DECADES = "0.01,0.1,0.3,1,3,10,30,100,1e3,1e4,1e5"
# A log is not healthy if a method sets its sensors aside for this share of the time.
UNHEALTHY = 0.05


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_argument(parser)
    parser.add_argument("logs", metavar="LOG", nargs="*", help="default: simulated runs")
    parser.add_argument("--map", metavar="MAP.toml", help="where each of LOG's columns comes from")
    add_reference_arguments(parser)
    parser.add_argument(
        "--states",
        metavar="STATE",
        nargs="+",
        help="on a LOG, measure the distance in these, in their own unit; default: in deviations",
    )
    parser.add_argument(
        "--method", choices=METHODS, action="extend", nargs="+", help="default: all that fit"
    )
    add_attack_argument(
        parser, "Each --attack is a row, whose words act together; default: the simple kinds"
    )
    add_span_arguments(parser, "WHEN", ": a step, or seconds on a LOG's clock")
    add_steps_argument(parser)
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
    check_outputs(
        args.output, args.plot, sources=[args.model, *log_files(args), *reference_files(args)]
    )
    if args.plot:
        require_canvas(args.plot)
    if not args.logs and (args.map or args.reference or args.states):
        raise InputError("--map, --reference and --states need a LOG to compare on")
    model = load(args.model)
    log = read_log(args.logs, model, map=args.map) if args.logs else None
    reference = reference_from(args, model)
    try:
        with stopwatch("designing"):
            designs, values = _swept(args, model) if args.sweep else (_chosen(args, model), [])
    except DesignError as error:
        raise DesignError(f"{args.model}: {error}") from None
    attacks = _scenarios(args, model, log)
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
            log=log,
            reference=reference,
            states=args.states,
        )
    if log and not reference:
        _doubt_health(result)
    if args.output not in STANDARD_OUTPUT and log:
        print(f"{model.name}: {result._distance}\n\n{result}\n\n{result._ranking()}")
    elif args.output not in STANDARD_OUTPUT:
        seeds = counted(args.seeds, "seed")
        print(f"{model.name}: mean squared error in times the oracle's, over {seeds}\n\n{result}")
    if args.output:
        result.save(args.output)
    if args.plot and args.sweep:
        plot_sweep(args.plot, model.name, result, args.sweep.partition("=")[0], values)
    elif args.plot:
        plot_comparison(args.plot, model.name, result)


def _scenarios(args: argparse.Namespace, model: Model, log: Log | None) -> list[tuple[Attack, ...]]:
    named = [timed(parsed(words, log), args, log) for words in args.attack]
    if log:
        return in_turn(log, named or usual_lies(log, *span(args, log)))
    usual = (timed([s] if isinstance(s, Attack) else s, args) for s in usual_attacks(model))
    return list(map(tuple, named or usual))


def _doubt_health(result: Comparison) -> None:
    if "none" in result.attacks:
        blamed = result.blamed[:, result.attacks.index("none"), 0]
        if blamed.max() > UNHEALTHY:
            warnings.warn(
                f"{result.methods[blamed.argmax()]} sets sensors aside in the untouched log. If it "
                "is right, the Kalman filter is a poor stand-in for the truth; give a --reference",
                PysecestWarning,
                stacklevel=1,
            )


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
