site_name: daskmc
site_description: Monte Carlo option pricing on Dask
use_directory_urls: false
hooks: [docs/site.py]
exclude_docs: |
  site.py
  __pycache__/
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 2
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_source: false
            separate_signature: true
            members_order: source
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - Tutorials:
      - tutorials/first-price.md
      - tutorials/quotes-to-hedges.md
      - tutorials/book-on-slurm.md
  - What to price:
      - jobs.md
      - contracts.md
      - products.md
      - models.md
      - market.md
      - calibration.md
  - What to ask for:
      - greeks.md
      - risk.md
      - sweeps.md
      - books.md
      - clusters.md
  - How it is priced:
      - methods.md
      - multilevel.md
      - early-exercise.md
      - learned-controls.md
  - Programming:
      - api.md
      - docstrings.md
      - extending.md
      - architecture.md
      - contributing.md
  - Evidence:
      - benchmarks.md
      - experiments.md
      - results/coverage.md
      - results/multilevel-coverage.md
      - results/book-coverage.md
      - results/kills.md
      - results/stackmc.md
      - results/neural.md
      - results/multilevel.md
      - results/classical.md
