package api

import (
	"net/http"
	"time"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/traces"
)

func (s *Server) status(w http.ResponseWriter, _ *http.Request) error {
	id, now := &s.cfg.Identity, s.cfg.Node.Status()
	status := client.Status{
		Node: id.Self, Cluster: id.Cluster, Rules: id.Rules.String(), Members: now.Members, Cycle: s.cfg.Cycle.String(),
		Role: client.Role(now.Role.String()), Voters: now.Voters,
		Height: now.Height, Tip: headerOf(now.Head), Pref: headerOf(now.Pref), Phases: phasesOf(&now),
		SizeEstimate: now.SizeEstimate, Pool: now.PoolTxs, Stalled: now.Stalled, Peers: []client.Peer{},
		NotReady: now.Cause, Abstaining: now.Abstaining, Lag: now.Lag,
	}
	if now.Stalled {
		status.StallReason = now.Cause
	}
	for _, p := range s.cfg.Network.Neighbours() {
		status.Peers = append(status.Peers, client.Peer{
			Node: p.Node, Address: p.Address, Connected: p.Connected, Problem: p.Problem,
			RTTMillis: float64(p.RTT.Round(time.Microsecond)) / float64(time.Millisecond),
		})
	}
	return writeJSON(w, http.StatusOK, status)
}

func phasesOf(status *node.Status) (phases client.Phases) {
	for _, p := range status.Pending {
		if p.Phase == traces.Propagation {
			phases.Propagation++
		} else {
			phases.Agreement++
		}
	}
	return phases
}

type health struct {
	Status  string `json:"status"`
	Stalled bool   `json:"stalled"`
}

// health answers 200 in a stall too, because restarting this node would not end one.
func (s *Server) health(w http.ResponseWriter, _ *http.Request) error {
	if s.cfg.Node.Status().Stalled {
		return writeJSON(w, http.StatusOK, health{"stalled", true})
	}
	return writeJSON(w, http.StatusOK, health{"ok", false})
}

func (s *Server) readiness(w http.ResponseWriter, _ *http.Request) error {
	if now := s.cfg.Node.Status(); now.Trouble != "" {
		return failure{http.StatusServiceUnavailable, string(now.Trouble)}.because("%s", now.Cause)
	}
	return writeJSON(w, http.StatusOK, health{"ok", false})
}
