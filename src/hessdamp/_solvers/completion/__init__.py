"""Matrix completion: the run behind `complete`, and its parts."""
