"""Parses the command line, runs a verb, and turns what goes wrong into a message and an exit code."""

import gc
import io
import os
import signal
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from absl import flags

import injex_jax
from injex_jax.base.errors import InjexError, Stopped, command_line, nearest, printable
from injex_jax.base.paths import check_output, local_path
from injex_jax.cli import flag_files
from injex_jax.cli.flag import Flag
from injex_jax.cli.verbs import VERBS, overview, verb_help

_DEFINE: dict[Any, Any] = {
    str: flags.DEFINE_string,
    int: flags.DEFINE_integer,
    float: flags.DEFINE_float,
    bool: flags.DEFINE_bool,
    list: flags.DEFINE_multi_string,
}
_HELP = {"--help", "-h", "-help", "--helpfull", "help"}
_FOLDERS = {"RUN", "RUN2", "D", "DIR"}
"""How the help shows a path, beside the forms with FILE."""
_BARE = {"": "\0all", "no": "\0none"}
"""What `--name` and `--noname` stand for, if the flag's value is optional. No argument can hold these."""
_OUTPUTS = {"out", "tensorboard", "decisions", "facts", "changes"}
"""The path flags that are written to."""


def parse(verb: str, arguments: Sequence[str]) -> dict[str, Any]:
    """The verb's flags. They live in a registry of their own, so that nothing global is defined."""
    values, known = flags.FlagValues(), VERBS[verb].flags
    for flag in known:
        _DEFINE[flag.kind](flag.name, flag.default, flag.text, flag_values=values)
    hint = f"see `injex {verb} --help`"
    arguments, files = flag_files.expand(arguments)
    optional = [flag.name for flag in known if flag.value.startswith("[")]
    bare = {f"--{no}{name}": f"--{name}={word}" for name in optional for no, word in _BARE.items()}
    try:
        rest = values(["injex", *(bare.get(each, each) for each in arguments)])[1:]
    except flags.UnrecognizedFlagError as error:
        close = nearest(error.flagname, [flag.name for flag in known], 1)[0]
        raise InjexError(f"{verb} has no flag --{error.flagname}; the nearest is --{close}; {hint}") from None
    except (flags.Error, UnicodeError) as error:
        raise InjexError(f"{error}; {hint}") from None
    if rest:
        raise InjexError(f"unexpected {rest[0]!r}: flags are written --name=value; {hint}")
    for flag in known:
        if (flag.required and values[flag.name].value is None) or values[flag.name].value == "":
            raise InjexError(f"{verb} needs --{flag.name}={flag.value}; {hint}")
    options = values.flag_values_dict()
    for name in optional:
        if words := set(_BARE.values()).intersection(options[name] or ()):
            options[name] = _BARE["no"] not in words
    return {**options, **_checked_paths(known, options, files)}


def _checked_paths(known: Sequence[Flag], options: dict[str, Any], files: list[Path]) -> dict[str, Any]:
    """The path flags that were given, with `~` expanded. No output may replace an input."""
    checked: dict[str, Any] = {}
    inputs, outputs = list(files), list[Path]()
    for flag in known:
        if (flag.value in _FOLDERS or "FILE" in flag.value) and options[flag.name] is not None:
            texts = options[flag.name] if flag.kind is list else [options[flag.name]]
            paths = [local_path(text, flag.name) for text in texts]
            # Other spellings stay: ./mine is a file, and mine is a keyword.
            texts = [str(path) if text[0] == "~" else text for text, path in zip(texts, paths, strict=True)]
            checked[flag.name] = texts if flag.kind is list else texts[0]
            (outputs if flag.name in _OUTPUTS else inputs).extend(paths)
    for path in outputs:
        check_output(path, inputs)
    return checked


def main(arguments: Sequence[str]) -> int:
    code, message = _outcome(arguments)
    if message:
        print(message, file=sys.stderr)
    return code


@command_line()
def _outcome(arguments: Sequence[str]) -> tuple[int, str]:
    """Runs the command. Gives the exit code, and what went wrong."""
    verb, rest = (arguments[0], arguments[1:]) if arguments else ("help", [])
    try:
        if verb == "--version":
            print(injex_jax.__version__)
        elif verb in _HELP:
            print(verb_help(rest[0]) if rest and rest[0] in VERBS else overview())
        elif verb not in VERBS:
            raise InjexError(
                f"unknown verb {verb!r}; the nearest is {nearest(verb, VERBS, 1)[0]}; see `injex --help`"
            )
        elif (_HELP - {"help"}).intersection(rest):
            print(verb_help(verb))
        else:
            options = parse(verb, rest)
            from injex_jax.cli import commands  # Only now, since it takes seconds.

            commands.run(verb, options)
        sys.stdout.flush()  # A reader that has left shows here, and not in Python's own last flush.
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1, ""
    except (InjexError, OSError) as error:
        return 2, f"error: {printable(str(error))}"
    except (MemoryError, RuntimeError, ValueError) as error:
        if not isinstance(error, MemoryError) and not str(error).startswith("RESOURCE_EXHAUSTED"):  # JAX's.
            raise
        return 2, "error: out of memory; lower --rank or --batch_size, or free some memory"
    except KeyboardInterrupt as stop:
        resume = "; give the same command again to resume" if verb == "train" else ""
        return 128 + getattr(stop, "signal_number", signal.SIGINT), f"{str(stop) or 'stopped'}{resume}"
    return 0, ""


def _terminate(number: int, _: Any) -> NoReturn:
    raise Stopped(number)


def run() -> NoReturn:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # Labels print the same under an ASCII locale.
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    signal.signal(signal.SIGTERM, _terminate)
    gc.set_threshold(100_000)  # Importing and compiling make many objects, and little garbage.
    try:
        code, message = _outcome(sys.argv[1:])
    except Exception:  # Whatever went wrong, other hosts must hear of it.
        code, message = 1, traceback.format_exc().rstrip()
    if message:
        print(message, file=sys.stderr)
    if "injex_jax.embedding.distributed.hosts" in sys.modules:
        sys.modules["injex_jax.embedding.distributed.coordination"].leave(code, message)
    gc.freeze()  # Python's last collection would walk every imported object, which takes half a second.
    sys.exit(code)
