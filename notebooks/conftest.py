"""Under nbval, keep progress bars out of the outputs that it compares."""

import os

os.environ["TQDM_DISABLE"] = "1"
