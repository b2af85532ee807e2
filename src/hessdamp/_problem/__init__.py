"""The one problem that every entry point builds, and its certificate."""
