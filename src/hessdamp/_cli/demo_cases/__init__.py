"""The four problems of `hessdamp demo`, and their picture."""
