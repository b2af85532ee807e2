import re

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

from hessdamp._cli.figures import command


def figures(*arguments):
    return CliRunner().invoke(command, list(map(str, arguments)))


def test_the_figures_are_drawn_and_bear_out_the_docs(tmp_path):
    (tmp_path / "paper-steps.png").write_text("old")
    run = figures(tmp_path, "--force")
    assert run.exit_code == 0, run.output
    pictures = list(tmp_path.iterdir())
    assert len(pictures) == 4
    for path in pictures:
        with Image.open(path) as picture:
            assert np.ptp(np.asarray(picture.convert("RGB")), axis=2).astype(bool).mean() > 0.005

    # By method and problem.
    steps, products, rises = np.array(re.findall(r"(\d+) / (\d+) / (\d+)", run.output), int).T.reshape(
        3, 5, 4
    )
    undamped, damped, fista, restarted, default = range(5)
    assert (1.3 * steps[damped] < steps[undamped]).all() and (1.3 * rises[damped] < rises[undamped]).all()
    assert (products[default] < products[restarted]).all() and (
        2 * products[restarted] < products[damped]
    ).all()
    assert products[[damped, fista]] / steps[[damped, fista]] == pytest.approx(
        np.outer([4, 2], [1] * 4), 0.01
    )


def test_nothing_is_replaced_without_force(tmp_path):
    mine = tmp_path / "paper-products.png"
    mine.write_text("mine")
    run = figures(tmp_path)
    assert run.exit_code == 1 and "--force" in str(run.exception)
    assert list(tmp_path.iterdir()) == [mine] and mine.read_text() == "mine"
    assert "is a file" in figures(mine).output
    assert "cannot be made" in str(figures(mine / "below").exception)
