package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strconv"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/internal/folder"
	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/traces"
)

const maxNewMemberBytes = 4096

var (
	changeRefused = failure{http.StatusConflict, "change-refused"}
	removed       = failure{http.StatusServiceUnavailable, "removed"}
)

// adminOnly lets a request change the members if it has the admin token or, on a node
// that has no token at all, if it comes from a local user and not from a web page.
func (s *Server) adminOnly(next handler) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		switch a := s.access.Load(); {
		case hasBearer(r, a.AdminToken):
		case a.Token == "" && a.AdminToken == "":
			if err := localOnly(r); err != nil {
				return err
			}
		case hasBearer(r, a.Token) && a.AdminToken == "":
			return forbidden.because("a client's token cannot change members; put another in admin.token in this node's folder, and send it SIGHUP")
		case hasBearer(r, a.Token):
			return forbidden.because("a client's token cannot change members; use the admin token")
		default:
			w.Header().Set("WWW-Authenticate", `Bearer realm="becp"`)
			return unauthorized.because("changing members needs this node's admin token, as Authorization: Bearer TOKEN")
		}
		return next(w, r)
	}
}

// clientOrAdmin spares the operator a second token for the list.
func (s *Server) clientOrAdmin(next handler) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		if hasBearer(r, s.access.Load().AdminToken) {
			return next(w, r)
		}
		// A list makes the node dial its peers, which no web page should be able to cause.
		if err := s.guardAsWrite(r); err != nil {
			return err
		}
		return s.guarded(next)(w, r)
	}
}

// within runs a request that waits, with its timeout and in one of the places for such requests.
func (s *Server) within(r *http.Request, q *query, wait func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(r.Context(), q.timeout())
	defer cancel()
	if q.err != nil {
		return q.err
	}
	leave, err := s.await()
	if err != nil {
		return err
	}
	defer leave()
	switch err := wait(ctx); {
	case errors.Is(err, node.ErrChangeRefused):
		return changeRefused.because("%v", err)
	case errors.Is(err, node.ErrNoSuchMember):
		return notFound.because("%v", err)
	default:
		return err
	}
}

func memberOf(m *node.Member) client.Member {
	return client.Member{Node: m.Node, Role: client.Role(m.Role.String()), Key: folder.FormatKey(m.Key), Address: m.Address}
}

func (s *Server) listMembers(w http.ResponseWriter, r *http.Request) error {
	q := parseQuery(r, "for", "timeout")
	var joiner []byte
	if q.values.Has("for") {
		m, err := folder.ParseMember(q.values.Get("for"), "")
		if joiner = m.Key; err != nil {
			q.fail("for: %v", err)
		}
	}
	return s.within(r, q, func(ctx context.Context) error {
		if s.cfg.Node.Status().Role == node.Removed {
			return node.ErrRemoved // Its list no longer follows the cluster's, and nobody answers it.
		}
		var answers map[traces.NodeID]node.Standing
		if joiner == nil {
			answers = s.cfg.Node.Survey(ctx)
		}
		id := &s.cfg.Identity
		list := client.MemberList{Cluster: id.Cluster, Founders: id.Members, RulesFile: id.Rules.TOML()}
		for _, m := range s.cfg.Node.Members() {
			member := memberOf(&m)
			if a, asked := answers[m.Node]; asked {
				member.Reachable, member.Height, member.TooOld, member.Abstains = &a.Reachable, a.Height, a.TooOld, a.Abstains
			}
			if joiner != nil && bytes.Equal(joiner, m.Key) {
				list.Voucher = m.Voucher
			}
			list.Members = append(list.Members, member)
		}
		return writeJSON(w, http.StatusOK, list)
	})
}

func (s *Server) addMember(w http.ResponseWriter, r *http.Request) error {
	var given client.NewMember
	body := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxNewMemberBytes))
	body.DisallowUnknownFields()
	if err := body.Decode(&given); err != nil {
		return badRequest.because(`the body must be {"key": KEY, "address": HOST:PORT}: %.200v`, err)
	}
	if _, err := body.Token(); !errors.Is(err, io.EOF) {
		return badRequest.because("the body has more than one member; add them one at a time")
	}
	m, err := folder.ParseMember(given.Key, given.Address)
	if err != nil {
		return badRequest.because("%v", err)
	}
	return s.within(r, parseQuery(r, "timeout"), func(ctx context.Context) error {
		id, err := s.cfg.Node.AddMember(ctx, m.Key, m.Address)
		if err != nil {
			return err
		}
		return writeJSON(w, http.StatusOK, memberOf(&s.cfg.Node.Members()[id]))
	})
}

func (s *Server) removeMember(w http.ResponseWriter, r *http.Request) error {
	id, err := strconv.ParseUint(r.PathValue("id"), 10, 31)
	if err != nil {
		return badRequest.because("%s is not the number of a node", textfile.Quote(r.PathValue("id")))
	}
	return s.within(r, parseQuery(r, "timeout"), func(ctx context.Context) error {
		if err := s.cfg.Node.RemoveMember(ctx, traces.NodeID(id)); err != nil {
			return err
		}
		// A node that removed itself may have been shut out before its own ledger showed it.
		member := client.Member{Node: traces.NodeID(id)}
		if all := s.cfg.Node.Members(); int(id) < len(all) {
			member = memberOf(&all[id])
		}
		member.Role = client.Removed
		return writeJSON(w, http.StatusOK, member)
	})
}
