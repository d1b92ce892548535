"""`python -m stream_bandit.demo.tether MODULE ARGS`: a program that cannot outlive its parent.

The parent holds the other end of standard input. However it dies, the kernel closes that end.
"""

import os
import runpy
import sys
import threading


def _exit_with_parent() -> None:
    while os.read(0, 1):
        pass
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    del sys.argv[0]
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
