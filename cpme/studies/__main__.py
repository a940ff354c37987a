"""`python -m cpme.studies FILE --out DIR`, another way to say `cpme study`."""

import runpy
import sys

if __name__ == "__main__":
    sys.argv.insert(1, "study")
    runpy.run_module("cpme", run_name="__main__")
