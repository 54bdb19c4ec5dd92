"""Run one stage of the pipeline: `python stage.py NAME`.

`python stage.py --refresh [NAME ...]` instead stores new outputs in the source notebooks.
"""

import atexit
import gc
import os
import sys
from pathlib import Path

if __name__ == "__main__":
    # Under `dvc exp run --temp` the installed package is the workspace's. Use this copy's code.
    root = Path(__file__).resolve().parent
    sys.path.insert(0, str(root / "src"))
    paths = [str(root / "src"), str(root), os.environ.get("PYTHONPATH")]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))

    gc.set_threshold(100_000)  # the imports make very many objects, and hardly any garbage
    atexit.register(gc.freeze)  # nor need the exit look for any

    from pipeline import runner

    match sys.argv[1:]:
        case ["--refresh", *names]:
            runner.refresh_sources(root, names)
        case [name] if not name.startswith("-"):
            runner.run_stage(root, name)
        case _:
            sys.exit(__doc__)
