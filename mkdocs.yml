site_name: nbsmodels
docs_dir: .
site_dir: site
exclude_docs: |
  /*
  !/README.md
  !/CHANGELOG.md
  !/assets/
  !/data/
  !/docs/
  !/vignettes/
  __pycache__/
  /docs/**/*.py
use_directory_urls: false  # so that the site also opens from a folder

theme:
  name: material
  font: false
  features: [navigation.sections, toc.integrate, content.code.copy]

hooks: [docs/mathml.py]
extra_css: [docs/site.css]

markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}

plugins:
  - search
  - same-dir
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            extensions: [docs/borrowed.py]
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            separate_signature: true
            show_root_heading: true
            show_source: false

nav:
  - Home: README.md
  - Vignettes:
      - vignettes/README.md
      - vignettes/getting_started.md
      - vignettes/formulas_and_groups.md
      - vignettes/estimators_and_intervals.md
      - vignettes/arabidopsis.md
      - vignettes/macroeconomics.md
      - vignettes/cages_gaps_and_weights.md
      - vignettes/counts_and_classes.md
      - vignettes/how_many_rows.md
      - vignettes/the_paper.md
      - vignettes/calibration_lesson.md
      - vignettes/small_experiment.md
      - vignettes/solutions.md
  - Using it:
      - docs/formulas.md
      - docs/results.md
      - docs/shares.md
      - docs/designs.md
      - docs/families.md
      - docs/small-studies.md
      - docs/dependent-rows.md
      - docs/power.md
      - docs/files.md
      - docs/command-line.md
      - docs/saving.md
      - docs/from-r-and-statsmodels.md
      - docs/scikit-learn.md
      - docs/performance.md
      - docs/limits.md
      - docs/reference.md
  - How it works:
      - docs/method.md
      - docs/inference.md
      - docs/prediction.md
      - docs/paper.md
      - docs/rivals.md
      - docs/references.md
  - Validation:
      - docs/validation/index.md
      - docs/validation/error-rates.md
      - docs/validation/intervals.md
      - docs/validation/counts-and-classes.md
      - docs/validation/small-studies.md
      - docs/validation/dependent-rows.md
      - docs/validation/prediction.md
      - docs/validation/power.md
      - docs/validation/paper.md
      - docs/validation/speed.md
  - The project:
      - docs/architecture.md
      - data/README.md
      - CHANGELOG.md
