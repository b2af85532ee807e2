import re
import runpy
from pathlib import Path


def test_air_quality_beats_the_station_means(tmp_path, monkeypatch, capsys):
    picture = tmp_path / "air.png"
    monkeypatch.setattr("sys.argv", ["air_quality.py", "--output", str(picture)])
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "air_quality.py"), run_name="__main__")
    means, completion = map(float, re.findall(r"hidden readings, .*: (\S+)", capsys.readouterr().out))
    assert completion < means / 2
    assert picture.read_bytes().startswith(b"\x89PNG")
