"""The `hessdamp` command. Each subcommand's file imports the library only when it runs."""

import click


@click.group()
def main() -> None:
    """Certified convex optimisation: sparse models, image restoration and matrix completion."""
