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
        downward:
          files: ["${base-path}/checker/internal/**"]
          deny:
            - {pkg: github.com/becp/becp/checker$, desc: a helper does not import what it serves}
            - {pkg: github.com/becp/becp/checker/sim, desc: a helper does not import what it serves}
        simulator:
          files: ["${base-path}/checker/sim/internal/becpsim/**", "${base-path}/checker/sim/internal/simnet/**"]
          deny:
            - {pkg: github.com/becp/becp/checker/sim/internal/rival, desc: BECP is simulated without its rivals}
        helpers:
          files: ["${base-path}/internal/**"]
          deny:
            - {pkg: github.com/becp/becp/traces, desc: these helpers have no protocol meaning}
            - {pkg: github.com/becp/becp/model, desc: these helpers have no protocol meaning}
            - {pkg: github.com/becp/becp/impl, desc: these helpers have no protocol meaning}
            - {pkg: github.com/becp/becp/checker, desc: these helpers have no protocol meaning}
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
