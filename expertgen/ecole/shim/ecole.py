"""`import ecole` finds this file in a process that `install` has started, and gets the stand-in."""

import sys

import expertgen.ecole

del sys.modules[__name__]
expertgen.ecole.install()
