"""Describe the public interface as plain data: python tests/released/interface.py > file.json

Run on a released commit, this writes the description that later versions are held to.
"""

import argparse
import inspect
import json

import transition_did as td
from transition_did.cli.arguments import parser

# Users get these from the package's functions, and never call their constructors.
NOT_CONSTRUCTED = (
    "PanelDesign",
    "Estimates",
    "Pretest",
    "Simulation",
    "Sensitivity",
    "PlaceboStudy",
    "Study",
    "TrendBounds",
)


def parameters(function):
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def describe_class(name, kind):
    described = {}
    if not name.endswith("Results") and name not in NOT_CONSTRUCTED:
        described[name] = parameters(kind)
    for member, value in inspect.getmembers(kind):
        if not member.startswith("_") and member != "record":
            described[f"{name}.{member}"] = parameters(value) if callable(value) else None
    return described


def callables():
    public = {name: getattr(td, name) for name in td.__all__ if name != "datasets"}
    public |= {f"datasets.{name}": getattr(td.datasets, name) for name in td.datasets.__all__}
    described = {}
    for name, value in public.items():
        if not inspect.isclass(value):
            described[name] = parameters(value)
        elif not issubclass(value, Exception):
            described |= describe_class(name, value)
    return described


def bases():
    classes = {name: getattr(td, name) for name in td.__all__ if inspect.isclass(getattr(td, name))}
    known = classes | {"ValueError": ValueError, "UserWarning": UserWarning}
    return {
        name: [base for base, other in known.items() if issubclass(kind, other)]
        for name, kind in classes.items()
    }


def flags():
    commands = next(a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        f"{command} {flag}": [repr(action.default), action.nargs]
        for command, subparser in commands.choices.items()
        for action in subparser._actions
        for flag in action.option_strings or [action.dest]
    }


if __name__ == "__main__":
    parts = {"callables": callables(), "bases": bases(), "flags": flags()}
    blocks = (
        f'"{part}": {{\n' + ",\n".join(f'"{k}": {json.dumps(v)}' for k, v in rows.items()) + "\n}"
        for part, rows in parts.items()
    )
    print("{" + ",\n".join(blocks) + "}")
