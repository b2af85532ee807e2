"""The `hessdamp` command."""

import click


@click.group()
def main() -> None:
    """Certified convex optimisation: sparse models, image restoration and matrix completion."""
