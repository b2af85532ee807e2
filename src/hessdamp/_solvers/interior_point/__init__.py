"""Interior-point methods for a `Programme`: our own, and calls of the libraries PIQP and Clarabel.

| module | holds |
|---|---|
| `solvers` | the three methods as rows of the chooser's table, with estimates of their costs |
| `mehrotra`, `starting_point` | our own method, for dense and banded matrices |
| `outside` | the sequence of calls of a library, and the conversion of its answers |
| `standard_form`, `units` | the programme as the libraries take it, and its scaling |
| `backends` | the calls themselves. A "backend" is either of the two libraries |

Each method only yields candidates for the primal and dual solution. `SumRun` certifies them.
"""
