# `make docs` builds the site into site/. It loads nothing from the network.
site_name: modelana
strict: true
use_directory_urls: false
hooks: [scripts/site_hooks.py]
extra_css: [site.css]
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, search.highlight]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Overview: index.md
  - Guides: [install.md, lst1-guide.md, own-telescope.md]
  - Reference:
      - commands.md
      - config.md
      - inputs.md
      - instruments.md
      - results.md
      - formats.md
      - compare.md
      - operations.md
      - api.md
  - Background: [method.md, optics.md, simulate.md, performance.md, glossary.md, contributing.md]
markdown_extensions:
  - def_list
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_if_no_docstring: true
            show_bases: false
            show_labels: false
            separate_signature: false
            members_order: source
            filters: ["!^_"]
