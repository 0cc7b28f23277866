"""`python -m rtkd`."""

import sys

from rtkd.cli.main import main

sys.exit(main())
