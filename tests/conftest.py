import os
from pathlib import Path

import pytest

os.environ["MPLBACKEND"] = "Agg"

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real tables, which are not part of the repository."""
    folder = Path(os.environ.get("CPME_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the real tables are absent: set CPME_DATA to their folder")
    return folder
