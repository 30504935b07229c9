"""Run the command, and turn errors and warnings into plain messages."""

import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from fvicm_sm._cli.abbreviations import spell_out
from fvicm_sm._cli.arguments import build_parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(spell_out(sys.argv[1:] if argv is None else argv))
    if argv is None:  # the process is our own
        import_module("fvicm_sm._memory").tune_own_process()
    # Only now, so that --help answers at once and each subcommand loads only what it needs.
    command = import_module(f"fvicm_sm._cli.{arguments.command}")
    if hasattr(sys.stdout, "reconfigure"):  # a console may lack the characters of a name
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = _show_warning
        try:
            return int(command.run(arguments))
        except BrokenPipeError:
            sys.stdout = None
            return 141
        except OSError as error:
            message = f"{error.strerror}: '{error.filename}'" if error.filename else str(error)
        except (ValueError, ImportError, EOFError) as error:
            message = str(error)
        except KeyboardInterrupt:
            print("fvicm: interrupted", file=sys.stderr)
            return 130
    print(f"fvicm: error: {message}", file=sys.stderr)
    return 1


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    print(f"fvicm: warning: {message}", file=sys.stderr)
