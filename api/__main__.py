"""python -m peakgain"""

import sys

from peakgain.runs.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
