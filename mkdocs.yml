site_name: jaxeeg
site_dir: build/site
use_directory_urls: false
hooks: [scripts/reference.py]
validation: {anchors: warn, omitted_files: warn}
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]
extra_css: [site.css]
markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 2
            show_root_heading: true
            show_source: false
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How to:
      - Read your recordings: recordings.md
      - Clean them: preprocessing.md
      - Write configs and sweeps: configs.md
      - Train a network: training.md
      - Bring your own parts: own-parts.md
      - Predict for new people: new-people.md
      - Run the leaderboard: leaderboard.md
      - Reproduce the papers: papers.md
      - Use a trained model: inference.md
      - Work with scikit-learn: scikit-learn.md
      - Compare with PyTorch: pytorch.md
      - Use accelerators: accelerators.md
      - Use clusters and buckets: clusters.md
  - Reference:
      - Config fields: fields.md
      - Commands and names: api.md
      - Data sets: datasets.md
      - Signal transforms: signal.md
      - Networks: models.md
      - Other learners: learners.md
      - Scores and reports: evaluation.md
      - Leaks: leaks.md
      - Speed and memory: speed.md
      - Glossary: glossary.md
      - Architecture and releases: architecture.md
