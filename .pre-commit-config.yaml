# The hooks call the tools of the active environment, so they agree with .ci/run.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix --force-exclude
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: system
        types: [python]
      - id: lint-imports
        name: import layers
        entry: lint-imports
        language: system
        files: ^(cpme/|pyproject\.toml$)
        pass_filenames: false
