package api

import (
	"fmt"
	"net/http"
	"time"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/internal/transport"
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
	}
	if now.Stalled {
		status.StallReason = s.diagnosis()
	}
	for _, p := range s.cfg.Network.Peers() {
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

func countConnected(peers []transport.PeerStatus) (n int) {
	for _, p := range peers {
		if p.Connected {
			n++
		}
	}
	return n
}

// diagnosis says what this node can see of why nothing is being confirmed.
func (s *Server) diagnosis() string {
	id := &s.cfg.Identity
	reach := fmt.Sprintf("this node reaches %d of %d members, itself included", 1+countConnected(s.cfg.Network.Peers()), id.Members)
	if id.Rules.Base != traces.Quorum {
		return reach + "; under these rules a member that is down, a restart or a lost message can stall the cluster for good"
	}
	fraction := max(id.Rules.PropagationQuorum, id.Rules.AgreementQuorum)
	return fmt.Sprintf("%s, and a quorum is %d", reach, uint64(id.Members)*uint64(fraction)/uint64(traces.One)+1)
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
	if s.cfg.Node.Status().Stalled {
		return stalled.because("the node has work, and nothing is being confirmed")
	}
	return writeJSON(w, http.StatusOK, health{"ok", false})
}
