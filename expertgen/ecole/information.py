"""`ecole.information`."""

from expertgen.ecole.data import MapFunction


class Nothing(MapFunction):
    """An empty dict."""
