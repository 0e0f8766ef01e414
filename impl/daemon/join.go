package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/becp/becp/impl/internal/folder"
	"github.com/becp/becp/impl/internal/ledger"
	"github.com/becp/becp/impl/internal/transport"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/traces"
)

// HostOptions describes one node on a host of its own.
type HostOptions struct {
	Dir string
	// Address is the HOST:PORT at which the other members reach it over UDP.
	// Without one they learn it, once the node has called on a member that has one.
	Address string
	Listen  string        // "" follows Address
	API     string        // "" is loopback, at the same port over TCP; any other host gets a token
	Cycle   time.Duration // 0 is DefaultCycle
}

// Prepare makes a folder with a new private key, and returns the node's line of a members file.
func Prepare(options HostOptions) (string, error) {
	settings := folder.Settings{Listen: options.Listen, API: options.API, Cycle: cmp.Or(options.Cycle, DefaultCycle)}
	member, err := folder.Prepare(options.Dir, options.Address, settings)
	if err != nil {
		return "", err
	}
	return member.String(), nil
}

// JoinOptions says which cluster a prepared folder joins.
// Every member must be given the same lines in the same order, and the same rules.
type JoinOptions struct {
	Dir         string
	MembersFile string
	Rules       traces.Rules
	// NewKey is for a caller that has just prepared the folder itself. The other members are then not asked about the key.
	NewKey bool
	// OrPreset takes the preset of the same base in place of Rules, if a member that is up runs that.
	// A founder that comes late to a cluster of the first release then still fits in.
	OrPreset bool
}

var errRunsPreset = errors.New("the members run the preset")

// Join makes a prepared folder one of the members that a members file lists, and creates its store.
// It refuses a key that is known to have run, from a store in the folder or from the members that
// are up. Asking one that is down takes two seconds.
func Join(ctx context.Context, options JoinOptions) (*Layout, error) {
	members, err := folder.ReadMembers(options.MembersFile)
	if err = cmp.Or(err, options.Rules.Validate()); err != nil {
		return nil, err
	}
	checkNew := func(f *folder.Folder) error {
		if options.NewKey || len(members) == 1 {
			return checkNoUsedStore(f)
		}
		if !options.OrPreset {
			return checkNeverRan(ctx, f)
		}
		// Both wait for the members that are down, so they run together.
		checked := make(chan error, 1)
		go func() { checked <- checkNeverRan(ctx, f) }()
		cfg := transportConfig(f, slog.New(slog.DiscardHandler))
		cfg.Rules = traces.Preset(options.Rules.Base).String()
		running, err := transport.WhoAccepts(ctx, cfg)
		if err = cmp.Or(<-checked, err); err == nil && len(running) > 0 {
			return errRunsPreset
		}
		return err
	}
	f, err := folder.Join(options.Dir, folder.Cluster{Rules: options.Rules, Members: members}, checkNew, createStore)
	if errors.Is(err, errRunsPreset) {
		options.Rules, options.OrPreset = traces.Preset(options.Rules.Base), false
		return Join(ctx, options)
	}
	if err != nil {
		return nil, err
	}
	return layoutOf(f), nil
}

// checkNeverRan looks in the folder, and asks the members that are up.
func checkNeverRan(ctx context.Context, f *folder.Folder) error {
	if err := checkNoUsedStore(f); err != nil {
		return err
	}
	witnesses, err := transport.WhoHasMet(ctx, transportConfig(f, slog.New(slog.DiscardHandler)))
	if len(witnesses) > 0 {
		return errHasRun(f, fmt.Sprintf("nodes %v have met it", witnesses))
	}
	return err
}

func errHasRun(f *folder.Folder, evidence string) error {
	return fmt.Errorf(`the key of %s has run before (%s), and with an empty store it could vote twice; see "A lost store" in docs/guides/backup.md`, f.Dir, evidence)
}

// checkNoUsedStore passes only what a Join that was cut short can have left.
func checkNoUsedStore(f *folder.Folder) error {
	path := folder.StorePath(f.Dir)
	db, err := store.OpenReadOnly(path)
	if errors.Is(err, store.ErrMissing) {
		return nil
	} else if err != nil {
		return fmt.Errorf("%w; if this key has never run, delete the file and join again", err)
	}
	defer db.Close()
	used, err := ledger.HasRun(db)
	if used {
		return errHasRun(f, path+" has been used")
	}
	return err
}
