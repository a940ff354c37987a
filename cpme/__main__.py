"""`python -m cpme` is the `cpme` command."""

import sys

from cpme.cli import main

if __name__ == "__main__":
    sys.exit(main())
