site_name: multistate
site_description: Multistate demography for migration
theme:
  name: readthedocs
  highlightjs: false
plugins:
  - search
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
  - limits.md
  - validation.md
  - performance.md
  - coming-from-r.md
  - architecture.md
