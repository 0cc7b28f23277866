"""The real rover and base pairs in ../shared/data/pairs."""

import tomllib
from dataclasses import dataclass
from pathlib import Path

import click

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "data" / "pairs"


@dataclass(frozen=True)
class Pair:
    """One set of `cases.toml`, with what RTKLIB needs to be told."""

    rover: Path
    base: Path
    nav: list[Path]
    epochs: int
    bands: int
    base_ecef_m: tuple[float, float, float]
    date: str | None


def load(name: str) -> Pair:
    """The set of that name."""
    if not (FOLDER / "cases.toml").exists():
        raise click.ClickException("../shared/data/pairs is missing")
    sets = tomllib.loads((FOLDER / "cases.toml").read_text())["set"]
    if name not in sets:
        raise click.ClickException(f"no set is called {name}: choose from {', '.join(sets)}")
    fields, folder = sets[name], FOLDER / name
    return Pair(
        folder / fields["rover"],
        folder / fields["base"],
        [folder / nav for nav in fields.get("nav", ())],
        fields["epochs"],
        fields.get("peer_bands", 2),
        tuple(fields.get("base_ecef") or fields["peer_base_ecef"]),
        fields.get("peer_date"),
    )
