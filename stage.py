"""Run one stage of the pipeline: `python stage.py NAME`.

`python stage.py --refresh [NAME ...]` instead stores new outputs in the source notebooks.
"""

import os
import sys
from pathlib import Path

if __name__ == "__main__":
    # Under `dvc exp run --temp` the installed package is the workspace's. Use this copy's code.
    root = Path(__file__).resolve().parent
    sys.path.insert(0, str(root / "src"))
    paths = [str(root / "src"), os.environ.get("PYTHONPATH")]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))

    # nbformat loads jsonschema, which loads this if it can. That takes a second, to build a
    # grammar of web addresses that no notebook is checked against.
    sys.modules["rfc3987_syntax"] = None  # type: ignore[assignment]

    from pipeline import runner

    match sys.argv[1:]:
        case ["--refresh", *names]:
            runner.refresh_sources(root, names)
        case [name] if not name.startswith("-"):
            runner.run_stage(root, name)
        case _:
            sys.exit(__doc__)
