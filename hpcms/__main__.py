import os
import sys

from hpcms import garbage
from hpcms.cli import main

exit_code = main()
for stream in (sys.stdout, sys.stderr):
    try:
        stream.flush()
    except OSError:
        # Python would try again on leaving, and replace the exit code with its own.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
garbage.skip_teardown()
sys.exit(exit_code)
