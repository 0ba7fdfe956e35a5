site_name: onprobe
site_description: From a spectroscopic calibration on a laptop to a probe in the field
use_directory_urls: false
theme:
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]
plugins: [search, offline]
markdown_extensions: [attr_list, mkdocs-click, pymdownx.superfences, tables, {toc: {permalink: true}}]
validation: {anchors: warn, omitted_files: warn}
nav:
  - index.md
  - Walk-throughs:
      - walkthroughs/spectra-to-board.md
      - walkthroughs/river.md
      - walkthroughs/testing-your-probe.md
  - Make a calibration:
      - guides/files.md
      - guides/selection.md
      - guides/training.md
      - guides/reports.md
      - guides/networks.md
      - guides/pipelines.md
      - guides/transfer.md
  - Measure nitrate:
      - guides/nitrate-in-water.md
      - guides/nitrate-in-soil.md
      - guides/suna.md
  - Put it on a probe:
      - guides/compiler.md
      - guides/export.md
      - guides/edge.md
      - guides/instruments.md
      - guides/hil.md
      - guides/deploy.md
  - Keep it right in the field:
      - guides/service.md
      - guides/telemetry.md
      - guides/updates.md
      - guides/field.md
  - Reference:
      - reference/commands.md
      - reference/recipes.md
      - reference/table-format.md
      - reference/optional-operations.md
      - reference/probe-formats.md
  - figures.md
