from tools.private_names import trespasses


def test_the_contract_finds_private_names_of_other_modules(tmp_path):
    path = tmp_path / "module.py"
    path.write_text(
        "from a import _b\nclass C:\n  def _own(self, other):\n    other._own, self._any, other._theirs\n"
    )
    assert list(trespasses(path)) == [(1, "_b"), (4, "_theirs")]
