from .single import run

__all__ = ["run"]
