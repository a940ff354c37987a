"""`python -m cpme.studies STUDY.toml --out DIR`."""

from cpme.studies.command import launch, main

if __name__ == "__main__":
    launch(main)
