site_name: jaxrv
site_description: Exact, fast and differentiable random variate generation for JAX

nav:
  - Home: index.md
  - Start:
      - tutorial.md
      - Choosing a method: choosing.md
      - migrating.md
  - Sampling:
      - methods.md
      - discrete.md
      - data.md
      - mixtures.md
      - truncation.md
      - transform.md
      - Numerical inversion: inversion.md
      - rejection.md
      - vectors.md
      - posteriors.md
      - family.md
  - In a program:
      - moments.md
      - gradients.md
      - models.md
      - monte_carlo.md
      - devices.md
      - failures.md
      - precision.md
  - Reference:
      - Overview: api.md
      - reference/samplers.md
      - reference/distributions.md
      - reference/methods.md
      - reference/types.md
      - reference/extras.md
  - The project:
      - Accuracy: accuracy.md
      - Benchmarks: benchmarks.md
      - architecture.md

theme:
  name: material
  font: false # so that a page loads nothing from elsewhere
  features: [navigation.sections, navigation.footer, content.code.copy]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default }
    - { media: "(prefers-color-scheme: dark)", scheme: slate }

extra_css: [site.css]
hooks: [docs/site_hooks.py]
exclude_docs: |
  *.py
  __pycache__/
not_in_nav: examples/*
use_directory_urls: false # so that the built site opens from a folder
watch: [README.md, examples, jaxrv]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            filters: ["!^_", "!^(first_of|reported)$"] # those two of Status are for jaxrv's own use
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
