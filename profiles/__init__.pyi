from .inspection import inspect_file

__all__ = ["inspect_file"]
