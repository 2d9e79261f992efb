site_name: calibench
site_description: A physics simulation and test bench for robot calibration
site_dir: build/site
strict: true
hooks: [tests/manual/hooks.py]  # adds README.md, CHANGELOG.md, CONTRIBUTING.md and the reference

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the site asks the network for nothing
  icon: {logo: material/robot-industrial}
  palette: {primary: blue grey, accent: deep orange}
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs, search.highlight]
extra:
  generator: false
  homepage: index.html
  polyfills: [theme/iframe-worker.js]
extra_css: [theme/manual.css]

plugins:
  - search:
      separator: '[\s\-_.,:=/()\[\]`"]+'
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            docstring_section_style: list
            extensions: [tests/manual/docstrings.py]
            line_length: 90
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            show_symbol_type_heading: true
            signature_crossrefs: true

markdown_extensions:
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
      toc_depth: 2
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # the anchors of a Git host

nav:
  - Start:
      - Overview: index.md
      - install.md
      - answers.md
      - conventions.md
      - glossary.md
  - Tutorials:
      - tutorials/profiler.md
      - tutorials/camera.md
      - tutorials/tool-tip.md
      - tutorials/arm.md
      - walk-through.md
  - Guides:
      - Describe a cell: [scenes.md, robots.md, datasheets.md, jobs.md, errors.md, cameras.md, boards.md]
      - Predict: [sweeps.md, budget.md, commissioning.md, studies.md]
      - Calibrate: [recordings.md, file-forms.md, streams.md, diagnosis.md, using-a-result.md, twin.md]
      - Explore and extend: [reports.md, notebooks.md, own-solver.md]
  - Methods:
      - The fit: methods/fit.md
      - Spheres: methods/sphere.md
      - Edges: methods/edges.md
      - Planes: methods/plane.md
      - Tracker, ball and cube: methods/tracker.md
      - Hand-eye: methods/handeye.md
      - Tool tip: methods/tcp.md
      - Arm geometry: methods/kinematics.md
  - Reference:
      - python.md
      - reference/commands.md
      - reference/solvers.md
      - reference/scenes.md
      - reference/experiments.md
      - reference/experiments.testing.md
  - Figures: figures.md
  - Changelog: changelog.md
  - Contributing: contributing.md
