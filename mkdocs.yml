site_name: Setpoint
site_description: Mixed-integer nonlinear energy scheduling in Python
use_directory_urls: false # so that the pages also open as files; search needs a server
exclude_docs: |
  /*.py
  __pycache__/
not_in_nav: /repository/
hooks: [docs/hooks.py]
extra_css: [site.css]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, search.highlight]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight: { pygments_lang_class: true }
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
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How to:
      - Solve and read the result: results.md
      - Write a case: cases.md
      - Load time series: series.md
      - Edit a model: editing.md
      - Find out why there is no schedule: infeasibility.md
      - Compare solvers and run studies: studies.md
      - Backtest on measured data: backtest.md
      - Work with Pyomo, CasADi and other solvers: other-tools.md
      - Run your own optimiser: own-optimiser.md
      - Add a model or a solver: extending.md
  - Models:
      - models/dispatch.md
      - models/chp.md
      - models/hydrothermal.md
      - models/systems.md
      - models/microgrid.md
      - models/household.md
      - models/district.md
      - models/devices.md
      - models/switched.md
  - Solvers:
      - solvers/auto.md
      - Exact:
          - solvers/highs.md
          - solvers/piecewise.md
          - solvers/decomposition.md
          - solvers/scip.md
          - solvers/bonmin.md
      - Local:
          - solvers/ipopt.md
          - solvers/slp.md
      - Heuristics:
          - solvers/de.md
          - solvers/sa.md
          - solvers/pso.md
          - solvers/cso.md
      - For switched systems:
          - solvers/switched.md
          - solvers/enumerate.md
          - solvers/rounding.md
          - solvers/cyclic.md
          - solvers/filled-function.md
  - How it works:
      - What a status guarantees: proofs.md
      - How the heuristics work: heuristics.md
      - Architecture: architecture.md
  - Reference:
      - Python API: api.md
      - Command line: commands.md
      - Solver options: options.md
      - Mathematics:
          - Dispatch: mathematics/dispatch.md
          - Heat and power: mathematics/chp.md
          - Hydrothermal: mathematics/hydrothermal.md
          - Microgrid: mathematics/microgrid.md
          - Household: mathematics/household.md
          - Districts: mathematics/district.md
          - Switched systems: mathematics/switched.md
  - Benchmarks and papers:
      - benchmarks.md
      - Measurements:
          - measurements/edits.md
          - measurements/sites.md
      - papers.md
      - Reproductions:
          - reproductions/dispatch.md
          - reproductions/microgrid.md
          - reproductions/household.md
          - reproductions/switched.md
          - reproductions/districts.md
          - reproductions/rastrigin.md
  - Contributing: repository/CONTRIBUTING.md
