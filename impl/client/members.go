package client

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/becp/becp/traces"
)

// Role says what a member does.
type Role string

// The roles.
const (
	Voter   Role = "voter"
	Learner Role = "learner" // it follows the chain and serves clients, and does not vote
	Removed Role = "removed"
	// Stranger is only ever a node's own role, while it catches up to the block that adds it.
	Stranger Role = "stranger"
)

// Member is a node of the cluster.
type Member struct {
	Node    traces.NodeID `json:"node"`
	Role    Role          `json:"role"`
	Key     string        `json:"key"`
	Address string        `json:"address,omitempty"`

	// Reachable is nil for a member that was not asked.
	Reachable *bool  `json:"reachable,omitempty"`
	Height    uint64 `json:"height,omitempty"`
	TooOld    bool   `json:"too_old,omitempty"` // its release does not understand changes of members
	Abstains  bool   `json:"abstains,omitempty"`
}

// MemberList is every node that a cluster has had, by id, as one node's ledger has it.
type MemberList struct {
	Cluster   traces.Hash `json:"cluster"`
	Founders  int         `json:"founders"`
	RulesFile string      `json:"rules_file"`
	Members   []Member    `json:"members"`
	// Voucher is that of the key given to MembersFor. With it a newcomer shows that it was added.
	Voucher []byte `json:"voucher,omitempty"`
}

// NewMember is the body of a request to add a member.
type NewMember struct {
	Key     string `json:"key"`
	Address string `json:"address,omitempty"`
}

func (m Member) whole() bool     { return m.Role != "" }
func (l MemberList) whole() bool { return l.Founders > 0 && l.Founders <= len(l.Members) }

// callMembers says so if the node is of a release without these routes.
func callMembers[T answer](ctx context.Context, c *Client, method, path string, body []byte) (T, error) {
	result, err := call[T](ctx, c, method, path, "", body)
	if refusal := new(Error); errors.As(err, &refusal) && strings.HasPrefix(refusal.Message, "unknown route") {
		refusal.Message = fmt.Sprintf("the release at %s is too old to understand a change of members; upgrade every member first", c.URL)
	}
	return result, err
}

// Members lists the members, and has the node ask each whether it is there. One that is down takes 2.5 s.
func (c *Client) Members(ctx context.Context) (MemberList, error) {
	return callMembers[MemberList](ctx, c, http.MethodGet, "/v1/members"+timeoutQuery(ctx, "?"), nil)
}

// MembersFor lists the members without asking them, with what the holder of a key needs in order to join.
func (c *Client) MembersFor(ctx context.Context, key string) (MemberList, error) {
	return callMembers[MemberList](ctx, c, http.MethodGet, "/v1/members?for="+url.QueryEscape(key), nil)
}

// AddMember returns once a new node is a learner. It needs the admin token as Token, and is safe to repeat.
func (c *Client) AddMember(ctx context.Context, m NewMember) (Member, error) {
	body, _ := json.Marshal(m) // it holds only strings
	return callMembers[Member](ctx, c, http.MethodPost, "/v1/members"+timeoutQuery(ctx, "?"), body)
}

// RemoveMember returns once it is safe to switch a node off. It needs the admin token as Token, and is safe to repeat.
func (c *Client) RemoveMember(ctx context.Context, id traces.NodeID) (Member, error) {
	return callMembers[Member](ctx, c, http.MethodDelete, fmt.Sprintf("/v1/members/%d%s", id, timeoutQuery(ctx, "?")), nil)
}
