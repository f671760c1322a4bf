"""The `whittle-fluid` command: its subcommands, and its exit status."""

import io
import os
import sys
import warnings
from typing import Annotated, Any

import typer

import fluid
import symbolic
from fluid.cli import file_commands, finite_commands, limit_commands, proof_commands

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)

app.command()(file_commands.report)
app.command()(proof_commands.derive)
app.command()(proof_commands.verify)
app.command(context_settings={"ignore_unknown_options": True})(proof_commands.prove)  # "-W(n) <= 0"
app.command()(limit_commands.models)
app.command()(limit_commands.index)
app.command()(limit_commands.solve)
app.command()(limit_commands.choose)
app.command()(limit_commands.trajectory)
app.command()(limit_commands.spectrum)
app.command()(limit_commands.attractor)
app.command()(limit_commands.check)
app.command()(finite_commands.simulate)
app.command()(finite_commands.exact)
app.command()(finite_commands.gap)
app.command()(finite_commands.refine)
app.command()(finite_commands.kurtz)
app.command()(finite_commands.users_needed)
app.command(context_settings={"allow_extra_args": True})(file_commands.sweep)  # --vary a=1 b=2
app.command()(file_commands.figures)


@app.callback(invoke_without_command=True, context_settings={"max_content_width": 120})
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    """Fluid-limit analysis of index scheduling policies. Try: whittle-fluid report two-class"""
    if version or context.invoked_subcommand is None:
        print(f"whittle-fluid {fluid.__version__}" if version else context.get_help())
        raise typer.Exit()


def _say(kind: str, message: Any) -> None:
    line = "".join(c if c.isprintable() else " " for c in str(message))
    print(f"{kind}: {line}", file=sys.stderr)


def run(arguments: list[str]) -> int:
    """0 for an answer, 1 when a proof fails, 2 for bad input, and 130 if interrupted."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", fluid.ModelWarning)
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            return app(arguments, prog_name="whittle-fluid", standalone_mode=False) or 0
        except (fluid.InputError, symbolic.InputError) as error:
            _say("error", error)
        except MemoryError:
            _say("error", "out of memory; use a smaller model, or fewer steps")
        except (KeyboardInterrupt, typer.Abort) as error:
            if isinstance(error.__cause__, EOFError):  # Typer takes it for the end of a prompt
                raise error.__cause__ from None
            return 130
        except Exception as error:
            # Typer has moved its usage errors between packages, so they are known by this method.
            if not hasattr(error, "format_message"):
                raise
            _say("error", f"{error.format_message().rstrip('.')}; see --help")
    return 2


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        status = run(sys.argv[1:])
        sys.stdout.flush()
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 0
    sys.exit(status)
