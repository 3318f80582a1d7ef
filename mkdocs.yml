site_name: tglm-dist
site_description: Private regression on sensitive answers, with payments designed to reward the truth
site_dir: build/site
strict: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# The site fetches nothing from another origin. So it has no web fonts, and no `repo_url`, for which the
# theme would call the repository's host.
theme:
  name: material
  font: false
  palette:
    primary: blue grey
    accent: teal
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - navigation.tabs
    - search.highlight

extra_css:
  - style.css

plugins:
  - search

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # GitHub's anchors, so that a link works in the repository too.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

nav:
  - Home: index.md
  - Tutorials:
      - tutorial.md
      - first-round.md
      - example.md
  - Guides:
      - Design a study:
          - studies.md
          - console.md
          - import.md
          - questions.md
          - paths.md
          - languages.md
          - models.md
          - summaries.md
          - weights.md
          - paying.md
          - planning.md
      - Collect answers:
          - rounds.md
          - web.md
          - invitations.md
          - spot-checks.md
          - payouts.md
          - changing.md
          - forgetting.md
      - Analyse and publish:
          - papers.md
          - follow-ups.md
          - tables.md
          - python.md
          - citing.md
      - Run a server:
          - deployment.md
          - operations.md
          - backups.md
          - keys.md
          - monitoring.md
      - Take part:
          - respondents.md
          - agents.md
  - Explanations:
      - how-it-works.md
      - privacy.md
      - accuracy.md
      - incentives.md
      - In depth:
          - privacy-argument.md
          - mechanisms.md
          - performance.md
          - architecture.md
  - References:
      - reference/commands.md
      - reference/study-file.md
      - reference/settings.md
      - reference/python.md
      - table-formats.md
      - glossary.md
      - changelog.md
      - For developers:
          - protocol.md
          - payments.md
          - contributing.md
