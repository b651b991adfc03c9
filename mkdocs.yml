# The manual as a site: `make docs` builds it into site/. Every page of docs/ needs a line under nav.
site_name: stableou
site_description: Simulation studies and inference for the stable Ornstein-Uhlenbeck regression
strict: true
# So that the site also works when it is opened from disk. Only its search needs a server: `mkdocs serve`.
use_directory_urls: false
exclude_docs: /site/
hooks: [docs/site/hooks.py]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  icon: {logo: material/chart-bell-curve}
  features: [navigation.tabs, navigation.footer, content.code.copy]

extra_css: [style.css]

markdown_extensions:
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - toc:
      permalink: true
      # As on GitHub, so that a link to a heading works in both places.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/site/examples.py]
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            docstring_section_style: list
            filters: ["!^_", "!^whole$"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_object_full_path: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start: index.md
  - Tutorials:
      - A first study: tutorials/first-study.md
      - Your own estimator: tutorials/own-estimator.md
      - Your own series: tutorials/own-series.md
      - A study in a notebook: tutorials/notebook.md
  - How-to guides:
      - Install: install.md
      - Studies:
          - Run a study: running.md
          - Run a study from Python: python.md
          - Run a study with Snakemake: workflow.md
          - Run on a cluster: clusters.md
          - Add your own code: plugins.md
          - Study your own process: own-process.md
          - Replicate a published table: published-tables.md
          - Make figures and tables: paper-figures.md
          - Share and cite a study: sharing.md
      - Series:
          - Fit a series: fitting.md
          - Check the fit: diagnostics.md
          - Test and select: testing.md
          - Fit period by period: periods.md
          - Forecast: forecasts.md
          - An example on the VIX: vix.md
          - An example on electricity prices: electricity.md
  - Explanations:
      - The theory: theory.md
      - What the simulations show: replication.md
      - Beyond the paper: extensions.md
      - How claims are judged: verdicts.md
      - Which interval to trust: intervals.md
      - Speed and scale: speed.md
      - How the code is built: architecture.md
  - Reference:
      - Python: reference/python.md
      - Commands: reference/commands.md
      - Study files: studies.md
      - Other models in a study: study-models.md
      - Claims: claims.md
      - Performance measures: measures.md
      - The report: report.md
      - Stored results: format.md
      - Data files: data-files.md
      - The model: model.md
      - The extended model: extended-model.md
      - Estimators: estimators.md
      - The stable law: stable-law.md
  - Index: reference/index.md
