import sys

from nimd.cli import main

sys.exit(main())
