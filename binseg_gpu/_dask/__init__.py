"""Lazy calls on Dask collections. This file alone may be imported where Dask is absent."""


def is_dask_collection(value: object) -> bool:
    """Tell by the class, so that a call on other data never imports Dask."""
    return any(kind.__module__.startswith("dask.") for kind in type(value).__mro__)
