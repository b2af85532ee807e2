"""What the tests may expect of the installed dependencies."""

import sklearn

# Before 1.8, scikit-learn does not route metadata to a pipeline's own score, and we warn of a lost offset.
ROUTES_TO_PIPELINES = tuple(map(int, sklearn.__version__.split(".")[:2])) >= (1, 8)
