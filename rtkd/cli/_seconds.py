"""A length of time on the command line."""

import math
from typing import Any

import click


class Seconds(click.FloatRange):
    """A range that refuses NaN too, which no comparison does."""

    name = "number of seconds"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        seconds = super().convert(value, param, ctx)
        if math.isnan(seconds):
            self.fail(f"{value!r} is not a number of seconds.", param, ctx)
        return seconds
