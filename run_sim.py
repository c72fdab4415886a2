"""The `feederloop` command as a script. With no arguments it runs the default day."""

import sys

try:
    from feederloop.cli.main import main
except ModuleNotFoundError as missing:
    sys.exit(f"{missing}. Install the project first: `make run`, or `pip install -e .` in this folder.")

if __name__ == "__main__":
    main()
