"""Makes `python -m jaxeeg` the same as `jaxeeg`."""

import sys

from jaxeeg.cli import main

sys.exit(main())
