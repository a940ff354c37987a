import sys

from scripts.benchmark.run import main

if __name__ == "__main__":
    sys.exit(main())
