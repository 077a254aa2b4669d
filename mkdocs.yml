site_name: fitd
site_description: Curve fitting in Python, at the command line and as a service
use_directory_urls: false  # so that site/index.html opens without a server
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/site_hooks.py]

theme:
  name: material
  font: false  # the theme's own would come from another host
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
  palette:
    primary: blue grey
extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/site_reference.py]
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            line_length: 90

nav:
  - Home: index.md
  - Getting started:
      - install.md
      - Tutorial: quickstart.md
  - How to fit:
      - fits.md
      - batches.md
      - python-models.md
      - command-line.md
      - files.md
      - statistics.md
      - plots.md
      - coming-from.md
  - How to use a service:
      - service.md
      - pipelines.md
      - web.md
      - http.md
      - api.md
  - How to run a service:
      - operations.md
      - deployment.md
      - monitoring.md
  - Reference:
      - Python:
          - reference/fitd.md
          - reference/client.md
          - reference/errors.md
          - reference/tables.md
          - reference/xarray.md
          - reference/bluesky.md
      - formulas.md
      - models.md
      - solver.md
      - flags.md
      - api-fields.md
      - glossary.md
  - Explanation:
      - checks.md
      - guarantees.md
      - accuracy.md
      - performance.md
      - architecture.md
  - changelog.md
