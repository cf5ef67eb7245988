"""Hides the package of this name, which jsonschema takes 3 s to import and nbformat never uses."""

raise ImportError("hidden from the tests")
