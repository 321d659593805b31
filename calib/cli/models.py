"""calib models"""

from typing import Annotated

import typer


def models(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="A built-in model or a model file.")
    ] = None,
) -> None:
    """List the built-in models, or show one's equations, parameters and units.

    Example: calib models ross-macdonald
    """
    from calib.models import Model, built_in_models
    from calib.report.terminal import columns, model_summary

    if name is None:
        print(columns([], ([name, Model.load(name).spec.title] for name in built_in_models()), "ll"))
    else:
        print(model_summary(Model.load(name)))
