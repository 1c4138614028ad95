site_name: multistate
site_description: Multistate demography for migration
theme:
  name: material
  font: false  # Nothing is fetched from the network.
  palette: { primary: blue grey, accent: deep orange }
  features: [content.code.copy, navigation.footer, navigation.top, search.highlight]
extra:
  generator: false
  polyfills: [assets/iframe-worker.js]
extra_css: [assets/manual.css]
hooks:
  - docs_build/results_hook.py
  - docs_build/formulas_hook.py
watch: [multistate]
markdown_extensions:
  - admonition
  - attr_list
  - pymdownx.arithmatex: { generic: true, inline_syntax: [dollar], block_syntax: [dollar] }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }
plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            force_inspection: true  # The public names exist only at run time.
            show_root_heading: true
            show_source: false
            separate_signature: true
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Start here: index.md
  - data-model.md
  - Guides:
      - guides/rates.md
      - guides/intervals.md
      - guides/ages.md
      - guides/questions.md
      - guides/life-tables.md
      - guides/life-table-measures.md
      - guides/differences.md
      - guides/schedules.md
      - guides/life-histories.md
      - guides/regression.md
      - guides/panels.md
      - guides/panel-command.md
      - guides/estimation.md
      - guides/stocks.md
      - guides/two-reports.md
      - guides/net-migration.md
      - guides/projection.md
      - guides/office-projection.md
      - guides/constraints.md
      - guides/projection-results.md
      - guides/assumptions.md
      - guides/flow-forecasts.md
      - guides/summaries.md
      - guides/reading.md
      - guides/files.md
      - guides/formats-and-totals.md
      - guides/commands.md
      - guides/scale.md
  - formulas.md
  - reference.md
  - references.md
  - limits.md
  - validation.md
  - performance.md
  - coming-from-r.md
  - architecture.md
