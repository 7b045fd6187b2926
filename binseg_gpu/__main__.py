"""``python -m binseg_gpu`` is the ``binseg-gpu`` command."""

import sys

from binseg_gpu._cli import main

if __name__ == "__main__":
    sys.exit(main())
