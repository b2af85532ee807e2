"""A check on the entry points of compiled loops."""

import pytest


def refuses(function, valid, **faults):
    """The valid arguments pass, and each fault alone is refused."""
    function(**valid)
    for name, values in faults.items():
        for value in values:
            with pytest.raises(ValueError, match="a compiled loop needs"):
                function(**valid | {name: value})
