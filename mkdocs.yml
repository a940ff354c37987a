site_name: cpme
site_description: Prediction intervals for regression with error bars on x and y
copyright: MIT licence
strict: true
use_directory_urls: false # so that the built pages also open straight from the disk

theme:
  name: material
  font: false # the site loads nothing from another server
  icon:
    logo: material/chart-bell-curve-cumulative
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: blue grey
      accent: deep orange
      toggle: { icon: material/weather-night, name: Dark colours }
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: blue grey
      accent: deep orange
      toggle: { icon: material/weather-sunny, name: Light colours }
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
extra_css: [assets/site.css]

nav:
  - Home: index.md
  - Installing: install.md
  - Tutorials:
      - Redshifts from photometry: tutorial-redshifts.md
      - A planet's mass: tutorial.md
      - A relation with limits: limits.md
      - Your own basis and score: scores.md
      - A study, from laptop to cluster: tutorial-study.md
  - Guides:
      - What is guaranteed: guarantee.md
      - Learned models: models.md
      - The shape of the mean: bases.md
      - Method and tails: choosing.md
      - Checking the sets: checking.md
      - Distributions and the true y: distributions.md
      - Exoplanets: exoplanets.md
      - Tables: tables.md
      - Arrays, units and masks: arrays.md
      - scikit-learn: sklearn.md
      - Simulation studies: studies.md
      - Real data: data.md
  - Method:
      - How it works: method.md
      - From the paper to the code: paper.md
      - The paper, reproduced: results.md
      - Performance: performance.md
      - Glossary: glossary.md
  - Reference:
      - The command line: cli.md
      - Python at a glance: reference.md
      - API:
          - Data and sets: api/core.md
          - Models and bases: api/models.md
          - Scores and methods: api/scores.md
          - Checks and plots: api/checking.md
          - Exoplanets: api/exoplanets.md
          - Tables and units: api/tables.md
          - Estimator: api/sklearn.md
          - Studies: api/studies.md
          - Kernels: api/kernels.md
      - Changelog: CHANGELOG.md
      - Contributing: CONTRIBUTING.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks: [scripts/site_hooks.py]
watch: [cpme, README.md, CHANGELOG.md, CONTRIBUTING.md]

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            docstring_section_style: list
            extensions: [scripts/site_docstrings.py]
            filters: ["!^_", "^__call__$"]
            heading_level: 2
            line_length: 80
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            show_symbol_type_heading: true
