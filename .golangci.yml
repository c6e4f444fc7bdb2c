version: "2"
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - errorlint
    - forbidigo
    - gocritic
    - misspell
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usetesting
    - wastedassign
  settings:
    forbidigo:
      forbid:
        - pattern: ^vfs\.NewCrashableMem$
          msg: it deadlocks when cloned while in use; take powercut.NewMemory
        - pattern: ^testing\.Short$
          msg: the race run needs an answer too; take effort.Reduced or effort.Long
        - pattern: ^rapid\.Check$
          msg: it draws a new seed in every run; take seeded.Check
formatters:
  enable:
    - gofmt
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
