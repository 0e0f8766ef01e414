# Tools that the tests need go into .tools, and stay out of go.mod.
TOOLS := $(CURDIR)/.tools
LINT_VERSION := v2.15.0
LINT := $(TOOLS)/golangci-lint-$(LINT_VERSION)/golangci-lint
TLA_CHECKER := $(TOOLS)/node_modules/tla-checker/package.json

.PHONY: check test compatible mutants mutate lint tools

# The main job: which invariants each rule set keeps.
check:
	go run ./cmd/becp check

# Every test, those that need Node.js, Chromium or many processes too.
test: tools
	go test -tags full -timeout 12m ./...
	@git cat-file -e 87d7c07 2>/dev/null || echo "NOT RUN: the rolling upgrade, since this copy has no git history with the release 87d7c07."
	go test -race ./impl/node ./impl/store

# Whether programs and files made for the release still work. "make test" adds a rolling upgrade of real nodes.
compatible:
	go test ./cmd/becp -run Released

# Measures the checkers on planted faults. ONLY="node both/locks-ignored" picks areas or single ones.
mutants: $(TLA_CHECKER)
	go run ./checker/mutants $(ONLY)

# Measures the quick tests on mutants that nobody chose. ONLY="model impl/core" picks packages.
mutate:
	go run ./checker/mutants/mechanical $(ONLY)

lint: $(LINT)
	$(LINT) run ./...
	cd impl/bench && $(abspath $(LINT)) run ./...

tools: $(TLA_CHECKER)
	@.ci/need chromium chromium chromium-browser google-chrome
	@.ci/need gcc gcc clang
	@.ci/need z3 z3
	@.ci/need python3 python3

$(TLA_CHECKER):
	@.ci/need npm npm
	npm install --prefix $(TOOLS) --no-save --no-audit --no-fund tla-checker@0.9.0

$(LINT):
	GOBIN=$(dir $(LINT)) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)
