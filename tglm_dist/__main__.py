import os
import sys

if __name__ == "__main__":
    # `python -m` would let a file in the current folder stand in for any module, beside the keys.
    if sys.path[0] == os.getcwd() and not sys.flags.safe_path:
        del sys.path[0]
    from tglm_dist.cli.main import main

    main()
