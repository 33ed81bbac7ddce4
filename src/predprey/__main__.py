"""Lets `python -m predprey` stand for the predprey command."""

import sys

from predprey.cli.main import main

sys.exit(main())
