"""This module runs Atheris, and imports it only then, so that the targets can be imported without it."""

import sys


def fuzz(target, packages, arguments):
    """Call `target` with bytes, guided by the coverage of those loaded modules that are in `packages`."""
    import atheris

    for name, module in list(sys.modules.items()):
        if name.startswith(tuple(f"edgewatch.agent.{package}" for package in packages)):
            for owner in module, *(each for each in vars(module).values() if isinstance(each, type)):
                for function in vars(owner).values():
                    if hasattr(function, "__code__") and function.__module__ == name:
                        atheris.instrument_func(function)
    atheris.Setup(arguments, target)
    atheris.Fuzz()
