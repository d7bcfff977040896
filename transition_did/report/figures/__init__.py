"""The figures. matplotlib loads when the first is asked for, since a fit needs none."""

import importlib
import importlib.util
import typing

if typing.TYPE_CHECKING:
    from transition_did.report.figures.effect_figures import *  # noqa: F403
    from transition_did.report.figures.estimate_figures import *  # noqa: F403
    from transition_did.report.figures.flow_figures import *  # noqa: F403
    from transition_did.report.figures.study_figures import *  # noqa: F403
    from transition_did.report.figures.type_figures import *  # noqa: F403
else:

    def __getattr__(name: str) -> typing.Any:
        if not name.startswith("_") and not importlib.util.find_spec(f"{__name__}.{name}"):
            for kind in ("effect", "estimate", "flow", "study", "type"):
                module = importlib.import_module(f"{__name__}.{kind}_figures")
                if hasattr(module, name):
                    return getattr(module, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
