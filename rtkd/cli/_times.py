"""Dates and lengths of time on the command line."""

import datetime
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


class Date(click.DateTime):
    """A day of the GPS era."""

    def __init__(self) -> None:
        super().__init__(["%Y-%m-%d"])

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return "YYYY-MM-DD"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        date: datetime.date = super().convert(value, param, ctx).date()
        if not 1980 <= date.year < 2200:
            self.fail(f"{value!r} is not between 1980 and 2200.", param, ctx)
        return date
