version: "2"
run:
  build-tags: [full]
  timeout: 10m
linters:
  default: standard
  enable: [bodyclose, copyloopvar, depguard, errorlint, gocognit, gocritic, intrange, misspell, nilerr, nolintlint, revive, unconvert, unparam, usestdlibvars, wastedassign]
  settings:
    gocognit:
      min-complexity: 35
    nolintlint:
      require-explanation: true
      require-specific: true
    depguard:
      rules:
        # The model and the implementation agree only as evidence if they share no logic.
        model:
          files: ["${base-path}/model/**"]
          deny:
            - {pkg: github.com/becp/becp/impl, desc: the model is independent of the implementation}
            - {pkg: github.com/becp/becp/checker, desc: the model does not know its judge}
        impl:
          files: ["${base-path}/impl/**"]
          deny:
            - {pkg: github.com/becp/becp/model, desc: the implementation is independent of the model}
            - {pkg: github.com/becp/becp/checker, desc: the implementation does not know its judge}
        traces:
          files: ["${base-path}/traces/**"]
          deny:
            - {pkg: github.com/becp/becp/model, desc: traces holds plain data only}
            - {pkg: github.com/becp/becp/impl, desc: traces holds plain data only}
            - {pkg: github.com/becp/becp/checker, desc: traces holds plain data only}
        deterministic:
          files: ["${base-path}/model/**", "${base-path}/impl/core/**", "!$test"]
          deny:
            - {pkg: time$, desc: the rules have no clock}
            - {pkg: os$, desc: the rules do no I/O}
            - {pkg: net$, desc: the rules do no I/O}
            - {pkg: math/rand$, desc: the rules use no global randomness}
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/becp/becp]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
