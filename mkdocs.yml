site_name: wavedesign
site_description: Diffusion MRI gradient waveforms that tell restriction from exchange
strict: true
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/reference_pages.py, docs/notebook_pages.py, docs/raw_markdown.py]
extra_css: [manual.css]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
markdown_extensions:
  - admonition
  - attr_list
  - tables
  - pymdownx.superfences
  - pymdownx.highlight
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            members_order: source
            filters: ["!^_", "!^tree_", "!^of$"]
nav:
  - Home: index.md
  - Tutorials:
      - First steps: tutorial.md
      - Gray matter on a Prisma: study-gray-matter.md
      - Tumor cells on a GE system: study-tumor.md
      - A mouse on a Bruker: study-mouse.md
      - Notebooks:
          - A first waveform: 1_first_waveform.md
          - A cross protocol: 2_cross_protocol.md
          - The space: 3_explore_the_space.md
          - From design to maps: 4_from_images_to_maps.md
          - Tensor-valued encoding: 5_tensor_encoding.md
          - Stimulated echoes: 6_stimulated_echoes.md
          - Plan a study: 7_plan_a_study.md
  - Guides:
      - Choose a model and a protocol: choosing.md
      - Plan a study: planning.md
      - Design a waveform: design.md
      - Gallery of waveforms: gallery.md
      - Three axes and stimulated echoes: encodings.md
      - Design a protocol: protocols.md
      - Optimize for precision: precision.md
      - Simulate a tissue: simulation.md
      - Validate a protocol: validation.md
      - Export to the scanner: export.md
      - Fit a table of signals: fitting.md
      - Fit images: images.md
      - When a request is refused: refusals.md
      - Warnings: warnings.md
      - Add a model or a limit: extending.md
  - Explanations:
      - Theory: theory.md
      - Tissue models: models.md
      - How designs are found: search.md
      - How signals are simulated: engines.md
      - How fits are made: fit-methods.md
      - Accuracy: accuracy.md
      - The paper's results: results.md
      - Other tools: comparison.md
  - Reference:
      - Glossary: glossary.md
      - Commands: commands.md
      - Python API: api.md
      - Scanners: scanners.md
      - Rules of a design: limits.md
      - Families: families.md
      - Published protocols: presets.md
      - Files that are read: files.md
      - Export formats: export-formats.md
      - The Pulseq sequence: pulseq.md
      - Rules for images: image-rules.md
      - Files of results: results-files.md
      - Benchmarks: benchmarks.md
      - Architecture: architecture.md
