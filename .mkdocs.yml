site_name: copulareg
site_description: Conditional copulas in Python
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections]
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warnings: false}
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            filters: ["!^_"]
validation:
  anchors: warn
nav:
  - Home: index.md
  - Tutorial: guide.md
  - How to:
      - quantities.md
      - where.md
      - extremes.md
      - screens.md
      - outcomes.md
      - joint.md
      - designs.md
      - additive.md
      - vines.md
      - margins.md
      - families.md
      - inference.md
      - scikit-learn.md
      - nonlinear.md
  - Reference:
      - api.md
      - analyze.md
      - formulas.md
      - data.md
      - storage.md
      - limits.md
      - from-r.md
      - architecture.md
  - Method and evidence:
      - method.md
      - method-margins.md
      - evidence.md
      - validation.md
      - speed.md
