"""`build`"""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from safetynet_audit.cli import console
from safetynet_audit.cli import options as o
from safetynet_audit.cli.parsing import parse_activation, parse_refinement
from safetynet_audit.cli.products import judge
from safetynet_audit.domain.errors import AuditError

if TYPE_CHECKING:
    from safetynet_audit.record.sweep_figures import Rom

_OF_TRAINING = (
    "depth",
    "width",
    "smallest",
    "activation",
    "encoding",
    "sine_cosine",
    "even_out",
    "epochs",
    "patience",
    "time_budget",
    "runs",
    "seed",
    "device",
)


def build(
    context: typer.Context,
    spec: o.Spec,
    truth: o.Truth,
    out: o.Out,
    refine: Annotated[
        str,
        typer.Option(
            metavar="N|ID=N,...", help="Divide each step into N, and interpolate the ground truth."
        ),
    ] = "1",
    networks: Annotated[
        str | None,
        typer.Option(
            metavar="FILE_OR_TEMPLATE",
            help="Take these networks, and train none. A template has fields such as {mode}.",
        ),
    ] = None,
    network_inputs: Annotated[
        list[str] | None,
        typer.Option(metavar="EXPRESSION", help="What those networks take. Give each in turn."),
    ] = None,
    depth: Annotated[
        int | None,
        typer.Option(min=1, max=64, help="Hidden layers. By default 5 for vcas, else 3."),
    ] = None,
    width: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=4096,
            help="Neurons in each hidden layer. By default 100, or fewer in a small table.",
        ),
    ] = None,
    smallest: o.Smallest = False,
    activation: Annotated[str, typer.Option(help="relu, leaky_relu or gelu.")] = "relu",
    encoding: Annotated[
        o.Encoding,
        typer.Option(help="Cross-entropy on one-hot targets, or squared error on Q-values."),
    ] = o.Encoding.ONE_HOT,
    sine_cosine: Annotated[
        bool, typer.Option("--sincos/--no-sincos", help="Feed periodic inputs as sine and cosine.")
    ] = True,
    even_out: Annotated[
        bool,
        typer.Option("--scaling/--no-scaling", help="Even out unevenly spaced inputs with asinh."),
    ] = True,
    epochs: o.Epochs = None,
    patience: Annotated[
        int | None, typer.Option(min=1, help="Stop after this many epochs without fewer errors.")
    ] = None,
    time_budget: Annotated[
        float | None,
        typer.Option(
            min=0.001, metavar="SECONDS", help="A time limit for all the training together."
        ),
    ] = None,
    runs: Annotated[
        int, typer.Option("--best-of", min=1, metavar="N", help="Keep the best of N networks.")
    ] = 1,
    seed: o.Seed = 0,
    device: o.Device = "cpu",
    harden: o.Harden = False,
    packed: o.Packed = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    quiet: o.Quiet = False,
) -> None:
    """Train networks or take yours, and fill their tables. An interrupted training goes on."""
    from safetynet_audit.construct import build as builder
    from safetynet_audit.construct.own_networks import build_round
    from safetynet_audit.construct.recipe import Recipe
    from safetynet_audit.construct.repair import RepairOptions
    from safetynet_audit.construct.spec import read_spec
    from safetynet_audit.construct.training_runs import TrainingOptions

    if smallest and (depth or width):
        raise AuditError("--smallest chooses the depth and the width. Leave those flags out.")
    wanted = read_spec(spec, parse_refinement(refine), network_inputs or ())
    if not packed and (warning := builder.warning_of_size(wanted)):
        console.remark(warning)
    with console.progress(quiet, log=networks is None) as progress:
        if networks is None:
            shape = depth or wanted.default_depth, width or 100, parse_activation(activation)
            recipe = Recipe(*shape, encoding.value, epochs, patience, seed)
            design = builder.Design(recipe, runs, sine_cosine, even_out, harden, packed)
            if not (depth or width):
                design = replace(design, shape="smallest" if smallest else "sized")
            training = TrainingOptions(device, workers, scheduler, time_budget, progress)
            manifest, remarks = builder.build(wanted, truth, out, design, training), list[str]()
        else:
            _refuse_training_flags(context)
            filling = RepairOptions(
                harden, workers=workers, progress=progress, packed=packed, scheduler=scheduler
            )
            manifest, remarks = build_round(wanted, networks, truth, out, filling)
    for line in remarks:
        console.say(line)
    record = judge(
        manifest, truth, adopt=True, prove=harden, workers=workers, scheduler=scheduler, quiet=quiet
    )
    if networks:
        console.remark_on_guesses(record.assumptions)
    if sweep := record.sweep:
        console.say(
            f"The networks alone answer {1 - sweep.strict_network_errors / sweep.points:.4%} of "
            f"the points, by strict {wanted.outline.profile.decision}."
        )
        worst = max(sweep.subsystems, key=lambda each: each.network_errors / each.points)
        if networks and len(sweep.subsystems) > 1:
            share = worst.network_errors / worst.points
            console.say(
                f"The worst is {worst.network}, which is wrong at {share:.2%} of its points."
            )
    if record.rom and (sizes := _sizes_line(record.rom)):
        console.say(sizes)
    raise typer.Exit(record.exit_code)


def _sizes_line(rom: "Rom") -> str | None:
    forms = rom.forms
    if not (own := forms.get("Safety Net")):
        return None
    smaller = [f"the {name} ({size:,})" for name, size in forms.items() if size < own]
    line = f"In C it takes about {own:,} bytes of ROM."
    if rom.tables_estimated:
        line += " That is a rough estimate, and `export` gives the real size."
    if smaller:
        line += f" With no network, {' and '.join(smaller)} would be smaller."
    return line + " See `export --form diagram`." * (forms.get("decision diagram", own) < own)


def _refuse_training_flags(context: typer.Context) -> None:
    for flag in (flag for flag in context.command.params if flag.name in _OF_TRAINING):
        source = context.get_parameter_source(flag.name or "")
        if source and source.name != "DEFAULT":
            raise AuditError(
                f"{flag.opts[0]} is for training, and with --networks nothing is trained. Leave it "
                "out. An activation can be stated under [network] in the spec."
            )
