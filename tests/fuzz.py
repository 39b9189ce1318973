"""Fuzz one way in with atheris: python -m tests.fuzz TARGET [libFuzzer's options]

With no arguments, list the targets. Each is in the `fuzzing` module beside the tests of its code.
"""

import sys
from importlib import import_module
from pathlib import Path

PACKAGES = ("protocols", "admin", "course", "tournaments", "restart")


def targets():
    """Each target's function, and an input that it understands."""
    modules = [import_module(f"tests.{package}.fuzzing") for package in PACKAGES]
    return {name: (run, each.SEEDS[name]) for each in modules for name, run in each.TARGETS.items()}


def fuzz(program, target, *options):
    import atheris  # Only `make fuzz` installs it.

    with atheris.instrument_imports(include=["nimd"]):
        run, seed = targets()[target]
    corpus = Path(".fuzz", target)
    corpus.mkdir(parents=True, exist_ok=True)
    (corpus / "seed").write_bytes(seed)
    atheris.Setup([program, *options, f"-artifact_prefix={corpus}-", str(corpus)], run)
    atheris.Fuzz()


if __name__ == "__main__":
    if sys.argv[1:]:
        fuzz(*sys.argv)
    else:
        print(*targets())
