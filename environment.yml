# conda supplies Python; every package comes from the same lock that `make setup` uses.
name: hitfield
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements.lock
      - -e .
