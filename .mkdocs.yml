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
  - Using it:
      - User guide: guide.md
      - What analyze does: analyze.md
      - Differences and probabilities: quantities.md
      - Formulas: formulas.md
      - Data and scikit-learn: data.md
      - Stored models: storage.md
      - Margins: margins.md
      - Counts and censoring: outcomes.md
      - Dependent rows: designs.md
      - Families: families.md
      - Tests and intervals: inference.md
      - Several covariates: additive.md
      - Any parametric form: nonlinear.md
      - More than two responses: vines.md
      - Coming from R: from-r.md
  - Trusting it:
      - Method: method.md
      - Validation: validation.md
      - Speed: speed.md
      - Limits: limits.md
  - Reference:
      - API: api.md
      - Architecture: architecture.md
