"""Results as one self-contained HTML page.

`page` builds pages and tables, and `figures` draws. Call `require_matplotlib` before importing
`figures` or anything that does.
"""

from common.errors import InputError


def require_matplotlib(command: str) -> None:
    """Say how to get the `report` extra, if it is missing."""
    try:
        import matplotlib  # noqa: F401
    except ImportError as error:
        raise InputError(
            f"{command} draws with matplotlib, which cannot be imported ({error}). Install the "
            'report extra with pip install ".[report]" in tieflow\'s folder, or run '
            "pip install matplotlib."
        ) from None
