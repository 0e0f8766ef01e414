package traces

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/traces/internal/jsonscan"
)

var headerShape = jsonscan.NewShape("becp-trace", "node", "members", "rules", "cluster?", "batched?")

// headerLine spells a header, with its newline.
func headerLine(h *Header) []byte {
	line := fmt.Appendf(nil, `{"becp-trace":%d,"node":%d,"members":%d,"rules":{"base":%q`, h.version(), h.Node, h.Members, h.Rules.Base)
	for _, p := range h.Rules.changes() {
		line = fmt.Appendf(line, `,%q:%s`, p.key, h.Rules.literal(p, ","))
	}
	line = append(line, '}')
	if h.Cluster != "" {
		name, _ := json.Marshal(h.Cluster) // a string always marshals
		line = fmt.Appendf(line, `,"cluster":%s`, name)
	}
	if h.Batched {
		line = append(line, `,"batched":true`...)
	}
	return append(line, "}\n"...)
}

func decodeHeader(line []byte) (h Header, version uint64, err error) {
	var kind struct {
		Version json.RawMessage `json:"becp-trace"`
		Seq     json.RawMessage
	}
	switch err := json.Unmarshal(line, &kind); {
	case err == nil && kind.Version == nil && kind.Seq != nil:
		return h, version, ErrNoHeader
	case err != nil || kind.Version == nil:
		return h, version, errors.New(`not a trace, which has one whole JSON object on each line and begins {"becp-trace":1,...}`)
	}
	var s jsonscan.Scanner
	s.Reset(kind.Version)
	if version = s.Uint(math.MaxUint64); version != 1 && version != 2 {
		return h, version, fmt.Errorf("trace version %.20s is not supported; this release reads versions 1 and 2", kind.Version)
	}
	var rules json.RawMessage
	s.Reset(line)
	for o := (jsonscan.Object{}); s.Next(headerShape, &o); {
		switch o.Key {
		case "node":
			h.Node = NodeID(s.Uint(maxTraceMembers - 1))
		case "members":
			h.Members = int(s.Uint(maxTraceMembers))
		case "rules":
			rules = s.Raw()
		case "cluster":
			h.Cluster = string(s.Text())
		case "batched":
			h.Batched = s.Bool()
		default:
			s.Raw()
		}
	}
	if s.Err != nil {
		return h, version, s.Err
	} else if s.Flaw != nil {
		return h, version, s.Flaw
	}
	if h.Rules, err = decodeRules(rules); err != nil {
		return h, version, err
	}
	if version == 1 && int(h.Node) >= h.Members && h.Members > 0 {
		return h, version, fmt.Errorf("node %d is not one of the %d members", h.Node, h.Members)
	}
	return h, version, h.Validate()
}

// decodeRules reads the keys of a rules file, or the bare name of a rule set.
func decodeRules(text json.RawMessage) (Rules, error) {
	var values map[string]json.RawMessage
	if json.Unmarshal(text, &values) != nil {
		values = map[string]json.RawMessage{"base": text}
	}
	var settings []textfile.Setting
	for _, key := range slices.Sorted(maps.Keys(values)) {
		settings = append(settings, textfile.Setting{Key: key, Value: strings.ToLower(string(values[key])), Line: 1})
	}
	rules, err := rulesFrom("", settings)
	if err != nil {
		return rules, fmt.Errorf("rules: %w", errors.Unwrap(err)) // the caller names the file and line
	}
	return rules, nil
}
