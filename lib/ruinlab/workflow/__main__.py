import sys

from ruinlab.workflow.cli import main

sys.exit(main())
