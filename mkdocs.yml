site_name: pint_optstat
theme: readthedocs
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
hooks:
  - docs/mathml.py
exclude_docs: mathml.py
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            filters: ["!^_"]
            merge_init_into_class: true
            show_if_no_docstring: true
nav:
  - index.md
  - tutorial.md
  - nanograv.md
  - epta.md
  - wideband.md
  - new-data.md
  - timing-fit.md
  - How to:
      - real-release.md
      - noise-models.md
      - rivals.md
      - correlated.md
      - models.md
      - source.md
      - beyond.md
      - releases.md
      - timing-packages.md
      - injection.md
      - cross-check.md
      - campaigns.md
      - planning.md
      - from-enterprise.md
  - Reference:
      - glossary.md
      - method.md
      - timing-files.md
      - reference.md
      - python.md
      - accuracy.md
      - benchmarks.md
      - upgrading.md
  - architecture.md
