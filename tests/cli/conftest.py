import json
import shlex

import pytest
from click.testing import CliRunner

from hessdamp._cli.main import main


class Shell:
    """Runs `hessdamp` in an empty folder."""

    def __call__(self, line, code=0):
        result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    def json(self, line, code=0):
        return json.loads(self(line + " --json", code).stdout)

    def error(self, line, code=1):
        result = self(line, code)
        assert not result.stdout
        assert len(result.stderr.splitlines()) == 1
        assert "unexpected" not in result.stderr
        return result.stderr


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Shell()
