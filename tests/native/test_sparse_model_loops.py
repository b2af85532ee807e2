"""The borders of the sparse models' loops, and the loops on a table's text."""

import re

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from refusals import refuses

from hessdamp._native import columns, dual_coordinates, losses, normal, numerals, penalty, sorted_norm

ENTRIES = np.array([[1.0], [-np.inf], [np.inf]])
MATRIX = {"values": np.ones(3), "indices": np.array([0, 1, 1], np.int32), "starts": np.array([0, 2, 3])}
WRONG_MATRICES = {
    "values": [np.ones(2)],
    "indices": [np.array([0, 2, 1], np.int32), np.array([0, -1, 1], np.int32)],
    "starts": [np.array([0, 2, 4]), np.array([0, 3, 2]), np.array([-1, 2, 3]), np.zeros(0, int)],
}


def test_a_sparse_matrix_is_checked():
    refuses(columns.SparseColumns, {"rows": 2} | MATRIX, **WRONG_MATRICES)
    rest = {"pieces": np.ones((3, 2)), "ridge": 1.0, "rho": 0.0, "x": np.zeros(2)}
    refuses(dual_coordinates.DualCoordinates, MATRIX | rest, pieces=[np.ones((3, 1))], **WRONG_MATRICES)


def test_a_penalty_is_checked():
    blocks = {"ids": np.arange(3), "starts": np.array([0, 1, 3]), "strengths": np.ones(2)}
    refuses(
        penalty.Penalty,
        {"size": 3, "entries": ENTRIES} | blocks,
        entries=[ENTRIES.repeat(2, axis=1), np.ones((3, 1)), -ENTRIES],
        ids=[np.arange(1, 4), np.arange(2)],
        starts=[np.array([0, 1, 4]), np.array([0, 0, 3])],
    )
    refuses(
        sorted_norm.SortedPenalty, {"weights": np.ones(3), "entries": ENTRIES}, weights=[np.arange(1.0, 4)]
    )


def test_a_loss_and_a_gram_matrix_are_checked():
    arguments = {"y": np.ones(4), "weights": np.ones(4), "logs": np.zeros(4)}
    refuses(losses.Poisson, arguments, weights=[np.ones(2), np.ones(3), np.ones(0)], logs=[np.zeros(3)])
    refuses(normal.GramSolver, {"gram": np.eye(2)}, gram=[np.ones((2, 3)), np.ones((0, 0))])


@given(st.lists(st.text("0019-+.,eE x", max_size=7), max_size=30), st.sampled_from(".,"))
def test_plain_numbers_are_those_of_the_pattern(cells, point):
    cells += ["-0" + point + "5e-07", "1e100", "01"]
    text, found = "".join(cells).encode(), np.empty(len(cells), np.uint8)
    numerals.mark_plain_numbers(text, np.cumsum([0, *map(len, cells)]), ord(point), found)
    pattern = rf"-?(0|[1-9]\d*)([{point}]\d+)?([eE][-+]?\d\d?)?"
    assert found.tolist() == [bool(re.fullmatch(pattern, cell)) for cell in cells]
    assert numerals.count_byte(text, ord("0")) == text.count(b"0")


def test_the_offsets_of_cells_are_checked():
    arguments = {"text": b"123", "offsets": np.array([0, 1, 3]), "point": 46, "out": np.empty(2, np.uint8)}
    refuses(
        numerals.mark_plain_numbers, arguments, offsets=[np.array(o) for o in ([0, 1, 4], [0, 4, 3], [0, 1])]
    )
