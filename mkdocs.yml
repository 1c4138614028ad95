site_name: multistate
site_description: Multistate demography for migration
theme:
  name: material
  font: false  # Nothing is fetched from the network.
  palette: { primary: blue grey, accent: deep orange }
  features: [content.code.copy, navigation.footer, navigation.indexes, navigation.top, search.highlight]
extra:
  generator: false
  polyfills: [assets/iframe-worker.js]
extra_css: [assets/manual.css]
hooks:
  - docs_build/results_hook.py
  - docs_build/formulas_hook.py
  - docs_build/commands_hook.py
  - docs_build/network_hook.py
watch: [multistate]
markdown_extensions:
  - admonition
  - attr_list
  - pymdownx.arithmatex: { generic: true, inline_syntax: [dollar], block_syntax: [dollar] }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }
plugins:
  - meta
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            extensions: [docs_build/joint_parameters.py]
            force_inspection: true  # The public names exist only at run time.
            show_root_heading: true
            docstring_section_style: list
            members: false
            show_bases: false
            show_source: false
            separate_signature: true
            line_length: 88
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Start here: index.md
  - Tutorial: tutorial.md
  - Files and commands:
      - The data model: data-model.md
      - Reading tables: guides/reading.md
      - Formats and totals: guides/formats-and-totals.md
      - Commands: guides/commands.md
      - National scale: guides/scale.md
  - Rates:
      - Rates and probabilities: guides/rates.md
      - One year and five years: guides/intervals.md
      - Kinds of age: guides/ages.md
      - Other census questions: guides/questions.md
      - Age schedules: guides/schedules.md
  - Life tables:
      - Building a table: guides/life-tables.md
      - Further measures: guides/life-table-measures.md
      - Why two differ: guides/differences.md
  - Histories and panels:
      - Life histories: guides/life-histories.md
      - Regression: guides/regression.md
      - Panel surveys: guides/panels.md
      - Panels by command: guides/panel-command.md
  - Estimating flows:
      - Structure and margins: guides/estimation.md
      - From stocks: guides/stocks.md
      - From two reports: guides/two-reports.md
      - Net migration: guides/net-migration.md
  - Projection:
      - In Python: guides/projection.md
      - By command: guides/office-projection.md
      - Assumptions: guides/assumptions.md
      - Constraints: guides/constraints.md
      - Results: guides/projection-results.md
      - Flow forecasts: guides/flow-forecasts.md
  - Showing results:
      - Summaries: guides/summaries.md
      - Reports: guides/reports.md
      - Files and pictures: guides/files.md
  - Functions:
      - api/index.md
      - api/files.md
      - api/rates.md
      - api/intervals.md
      - api/ages.md
      - api/life-tables.md
      - api/histories.md
      - api/structure.md
      - api/estimation.md
      - api/projection.md
      - api/results.md
      - api/errors.md
  - Commands and flags: api/commands.md
  - Background:
      - formulas.md
      - limits.md
      - validation.md
      - performance.md
      - coming-from-r.md
      - references.md
      - architecture.md
