package folder

import (
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"time"

	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/internal/textfile"
)

const (
	maxCycle     = time.Minute
	maxPoolTxs   = 10_000_000
	maxPoolBytes = 1 << 30
)

// Settings is what one node decides for itself.
type Settings struct {
	Listen string // UDP, for peers
	API    string // TCP, for clients
	Cycle  time.Duration
	Paced  bool // one push in each cycle, as in the paper
	// DemoteAfter is how long a voter may be silent before this node has it demoted; 0 is for ever.
	DemoteAfter time.Duration
	// Paths are taken from the node's folder, unless they are absolute.
	TokenFile, TLSCert, TLSKey string
	AdminTokenFile             string // "" is admin.token, if the folder has one
	LogLevel                   slog.Level
	PoolTxs, PoolBytes         int // 0 is the node's default
}

// URL returns where a client on the same host finds the API.
func (s *Settings) URL() string {
	address := strings.Replace(s.API, "%", "%25", 1) // before the zone of an IPv6 address
	if everyInterface(address) {
		address = "localhost" + address[strings.LastIndex(address, ":"):]
	}
	if s.TLSCert != "" {
		return "https://" + address
	}
	return "http://" + address
}

func (s *Settings) toml() string {
	token := fmt.Sprintf("# token-file = %q", tokenFile)
	if s.TokenFile != "" {
		token = fmt.Sprintf("token-file = %q", s.TokenFile)
	}
	return fmt.Sprintf(`# This node's own settings. They are read at start.
version = %s

listen = %q # UDP, for peers
cycle = %q
# push = "each-cycle" # as in the paper; the default, "on-news", is much faster
# demote-after = "1m" # a voter that is silent so long stops counting, until it is back
log-level = "info"

api = %q # TCP, for clients; any address but loopback needs a token
%s
# admin-token-file = "admin.token" # to change members; this is the default, if the file is there
# tls-cert = "api.crt"
# tls-key = "api.key"
`, formatVersion, s.Listen, s.Cycle.String(), s.API, token)
}

func readSettings(path string) (Settings, error) {
	tables, err := readTables(path, maxFileBytes, formatVersion)
	if err != nil {
		return Settings{}, err
	}
	if len(tables) > 1 {
		return Settings{}, textfile.Errorf(path, tables[1].line, "this file has no tables; write each key = value at the top level")
	}
	var s Settings
	top := tables[0]
	err = top.decode(path, versionField,
		field{"listen", true, parsed(&s.Listen, listenAddress)},
		field{"cycle", true, parsed(&s.Cycle, parseCycle)},
		field{"push", false, parsed(&s.Paced, parsePush)},
		field{"demote-after", false, parsed(&s.DemoteAfter, parseDemoteAfter)},
		field{"log-level", false, parsed(&s.LogLevel, parseLevel)},
		field{"pool-txs", false, parsed(&s.PoolTxs, wholeNumber(maxPoolTxs))},
		field{"pool-bytes", false, parsed(&s.PoolBytes, wholeNumber(maxPoolBytes))},
		field{"api", true, parsed(&s.API, listenAddress)},
		field{"token-file", false, parsed(&s.TokenFile, verbatim)},
		field{"admin-token-file", false, parsed(&s.AdminTokenFile, verbatim)},
		field{"tls-cert", false, parsed(&s.TLSCert, verbatim)},
		field{"tls-key", false, parsed(&s.TLSKey, verbatim)})
	if err != nil {
		return Settings{}, err
	}
	if api, _ := top.find("api"); s.TokenFile == "" && !loopbackAddress(s.API) {
		return Settings{}, textfile.Errorf(path, api.Line, "api: %s is not a loopback address, so it needs a token; set token-file", s.API)
	}
	if (s.TLSCert == "") != (s.TLSKey == "") {
		cert, _ := top.find("tls-cert")
		key, _ := top.find("tls-key")
		return Settings{}, textfile.Errorf(path, max(cert.Line, key.Line), "set both tls-cert and tls-key, or neither")
	}
	return s, nil
}

func parseCycle(text string) (time.Duration, error) {
	cycle, err := time.ParseDuration(strings.ToLower(text))
	if err != nil {
		return 0, errors.New(textfile.Quote(text) + ` is not a time with its unit, as in "20ms"`)
	}
	return cycle, checkCycle(cycle)
}

func parseDemoteAfter(text string) (time.Duration, error) {
	after, err := time.ParseDuration(strings.ToLower(text))
	if err != nil || after < 0 {
		return 0, errors.New(textfile.Quote(text) + ` is not a time with its unit, as in "1m", or 0 for never`)
	}
	return after, nil
}

// AdminTokenPath returns the file with the token that changes members, or "" if the node in dir has none.
func (s *Settings) AdminTokenPath(dir string) string {
	if usual := Resolve(dir, adminTokenFile); s.AdminTokenFile == "" && exists(usual) {
		return usual
	}
	return Resolve(dir, s.AdminTokenFile)
}

func parsePush(text string) (paced bool, err error) {
	const onNews, eachCycle = "on-news", "each-cycle"
	switch strings.ReplaceAll(strings.ToLower(text), "_", "-") {
	case onNews:
		return false, nil
	case eachCycle:
		return true, nil
	}
	return false, textfile.Unknown("way to push", text, []string{onNews, eachCycle})
}

func checkCycle(cycle time.Duration) error {
	if cycle < node.MinCycle || cycle > maxCycle {
		return fmt.Errorf("%v is outside the limits of a cycle, %v to %v", cycle, node.MinCycle, maxCycle)
	}
	return nil
}

func wholeNumber(most int) func(string) (int, error) {
	return func(text string) (int, error) {
		n, err := strconv.Atoi(text)
		if err != nil || n < 1 || n > most {
			return 0, fmt.Errorf("%s is not a whole number from 1 to the limit of %d", textfile.Quote(text), most)
		}
		return n, nil
	}
}

func parseLevel(text string) (slog.Level, error) {
	var level slog.Level
	if level.UnmarshalText([]byte(text)) != nil {
		return 0, textfile.Unknown("level", text, []string{"debug", "info", "warn", "error"})
	}
	return level, nil
}
