package daemon

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"

	"github.com/becp/becp/impl/internal/api"
	"github.com/becp/becp/impl/internal/folder"
)

// reloadable is what Reload changes.
type reloadable struct {
	mu      sync.Mutex
	started folder.Settings
	level   slog.LevelVar
	server  *api.Server
}

func accessOf(f *folder.Folder) (a api.Access, err error) {
	if a.Token, err = f.Token(); err != nil {
		return a, err
	}
	if path := f.Settings.AdminTokenPath(f.Dir); path != "" {
		if a.AdminToken, err = folder.ReadToken(path); err != nil {
			return a, err
		} else if a.AdminToken == a.Token {
			return a, fmt.Errorf("%s holds the clients' token, so every client could change the members; give it one of its own", path)
		}
	}
	a.Certificate, err = f.Certificate()
	return a, err
}

// Reload reads node.toml again, and takes up the API's tokens and certificate and the
// log level. If anything is wrong with them it changes nothing. It logs the outcome.
func (d *Daemon) Reload() error {
	err := d.reload()
	if err != nil {
		d.log.Error("cannot reload; the old settings stay", "error", err)
	}
	return err
}

func (d *Daemon) reload() error {
	live := d.live
	live.mu.Lock()
	defer live.mu.Unlock()
	settings, err := folder.ReadSettings(d.Dir)
	if err != nil {
		return err
	}
	access, err := accessOf(&folder.Folder{Dir: d.Dir, Settings: settings})
	if err != nil {
		return err
	}
	// The listener stays where it is, whatever the file says now.
	if host, _, _ := net.SplitHostPort(live.started.API); access.Token == "" && !folder.IsLoopback(host) {
		return fmt.Errorf("the API still listens on %s, which needs a token", live.started.API)
	}
	if (settings.TLSCert == "") != (live.started.TLSCert == "") {
		return errors.New("turning TLS on or off needs a restart")
	}
	live.server.SetAccess(access)
	live.level.Set(settings.LogLevel)
	d.log.Info("reloaded", "log-level", settings.LogLevel)
	if withoutReloadable(settings) != withoutReloadable(live.started) {
		d.log.Warn("node.toml has other changes, which need a restart")
	}
	return nil
}

func withoutReloadable(s folder.Settings) folder.Settings {
	s.TokenFile, s.AdminTokenFile, s.TLSCert, s.TLSKey, s.LogLevel = "", "", "", "", 0
	return s
}
