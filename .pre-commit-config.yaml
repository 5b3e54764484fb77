# The hooks use the pinned tools of `make install`, so that they agree with CI.
repos:
  - repo: local
    hooks:
      - id: ruff
        name: ruff
        entry: bash -c '. jobs/env.sh && ruff check --fix "$@" && ruff format "$@"' --
        language: system
        types_or: [python, jupyter]
      - id: types-and-layers
        name: mypy and lint-imports
        entry: bash -c '. jobs/env.sh && mypy && lint-imports'
        language: system
        files: ^(hpcms/|setup\.cfg)
        pass_filenames: false
