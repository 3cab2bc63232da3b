site_name: epimodels
site_description: Epidemiological models and closed-form estimators, with R's numbers
use_directory_urls: false
exclude_docs: "*.py"

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

validation:
  omitted_files: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            filters: ["!^_"]
            heading_level: 3
            inherited_members: false
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Data:
      - Frames and files: data.md
      - Formulas: formulas.md
      - Follow-up: follow-up.md
      - Registers on Dask: dask.md
      - Bundled data: datasets.md
  - Description:
      - Frequency: frequency.md
      - Tables and strata: tables.md
      - Populations: populations.md
      - Survival curves: curves.md
  - Design:
      - Surveys: surveys.md
      - Propensity and selection weights: weights.md
      - Matching: matching.md
      - Missing data: missing.md
      - Sample size and meta-analysis: trials.md
  - Models:
      - From the outcome to its model: outcomes.md
      - Poisson and binomial: glm.md
      - Cox and conditional logit: cox.md
      - Competing-risk regression: competing.md
      - Parametric survival: parametric.md
      - Correlated rows: correlated.md
      - Hard fits: hard-fits.md
      - Methods research: research.md
  - Questions:
      - Inference: inference.md
      - Population risks and subgroups: answers.md
      - Splines and dose-response: smooth.md
      - Cross-checks: crosscheck.md
  - Paper:
      - Tables: paper.md
      - Plots: plots.md
  - Reference:
      - From R and statsmodels: from-r.md
      - Differences from R: differences.md
      - Validation: validation.md
      - Performance: performance.md
      - Architecture: architecture.md
      - API: api.md
