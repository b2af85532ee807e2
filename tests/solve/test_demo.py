import re

import pytest
from click.testing import CliRunner
from PIL import Image

from hessdamp._cli.main import main


@pytest.fixture
def earlier(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = tmp_path / "hessdamp-demo.png"
    path.write_text("mine")
    return path


def test_a_second_run_solves_all_four_and_takes_a_new_name(earlier):
    run = CliRunner().invoke(main, ["demo"])
    assert run.exit_code == 0 and run.output.count("converged;") == 4, run.output
    deblurred, completed = map(float, re.findall(r"PSNR (\S+)", run.output))
    assert deblurred > 22 and completed > 25
    assert earlier.read_text() == "mine"
    with Image.open("hessdamp-demo-2.png") as picture:
        assert picture.width == 1200


def test_force_replaces(earlier, monkeypatch):
    from hessdamp._cli.demo_cases import examples

    monkeypatch.setattr(examples, "EXAMPLES", [examples.lasso])
    assert CliRunner().invoke(main, ["demo", "--force"]).exit_code == 0
    assert earlier.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "cause"), [("hessdamp-demo.png", "--force"), ("a.txt", "must end in"), ("no/a.png", "folder")]
)
def test_a_bad_output_is_refused_before_the_work(earlier, name, cause):
    run = CliRunner().invoke(main, ["demo", "-o", name])
    assert run.exit_code != 0 and cause in run.output and "Lasso" not in run.output
