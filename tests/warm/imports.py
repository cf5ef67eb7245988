"""What the server does before its first fork: the same as ruinlab's launcher."""

import os

from ruinlab.workflow import launcher, runner

os.environ.pop("RUINLAB_PRELOAD", None)  # one test's setting, and the server outlives that test
os.environ.update(runner.BEFORE_IMPORTS)
launcher.warm_up()
