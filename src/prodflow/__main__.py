import sys

from prodflow.cli import main

sys.exit(main())
