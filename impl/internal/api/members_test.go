package api

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/node"
)

const newKey = "ed25519:BAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA"

// noFounders is a directory that knows no keys.
type noFounders struct{}

func (noFounders) Known() []node.Member     { return nil }
func (noFounders) Update(node.Member)       {}
func (noFounders) Vouch(node.Member) []byte { return []byte("vouched") }

func (s *served) add(status int, body string, headers ...string) string {
	s.t.Helper()
	return s.expect(status, http.MethodPost, "/v1/members", strings.NewReader(body), headers...)
}

func (s *served) remove(status int, id string, headers ...string) string {
	s.t.Helper()
	return s.expect(status, http.MethodDelete, "/v1/members/"+id, nil, headers...)
}

func TestMembersAreAddedListedAndRemoved(t *testing.T) {
	s, newcomer := serve(t, 1, ""), `{"key": "`+newKey+`", "address": "127.0.0.1:1"}`
	require.Contains(t, s.remove(409, "0"), "the only voter")
	require.Contains(t, s.remove(404, "1"), "no such member")
	s.remove(400, "-1")
	for _, bad := range []string{"", newKey, `{"key": "x"}`, `{"key": "` + newKey + `", "host": "a:1"}`, `{"key": "` + newKey + `", "address": ":1"}`, newcomer + newcomer} {
		s.add(400, bad)
	}
	want := client.Member{Node: 1, Role: client.Learner, Key: newKey, Address: "127.0.0.1:1"}
	require.Equal(t, want, decode[client.Member](t, s.add(200, newcomer)))
	require.Equal(t, want, decode[client.Member](t, s.add(200, newcomer)), "again")
	require.Contains(t, s.add(409, strings.Replace(newcomer, ":B", ":C", 1)), "node 1 already has the address")

	list := decode[client.MemberList](t, s.get(200, "/v1/members?for="+newKey))
	require.Equal(t, want, list.Members[1])
	require.Equal(t, "vouched", string(list.Voucher))
	list = decode[client.MemberList](t, s.get(200, "/v1/members"))
	require.True(t, *list.Members[0].Reachable)
	require.False(t, *list.Members[1].Reachable)

	require.Equal(t, client.Removed, decode[client.Member](t, s.remove(200, "1")).Role)
	s.remove(200, "1")
	require.Contains(t, s.add(409, newcomer), "which was removed")
	for _, b := range decode[client.Page](t, s.get(200, "/v1/blocks")).Blocks {
		require.Empty(t, b.Txs)
	}
}

func TestOnlyTheAdminChangesMembers(t *testing.T) {
	const asClient, asAdmin = "Authorization: Bearer client", "Authorization: Bearer admin"
	s := serve(t, 1, "")
	s.remove(409, "0")
	for _, page := range []string{"Sec-Fetch-Site: cross-site", "Origin: https://page.example", "Host: rebound.example"} {
		s.remove(403, "0", page)
		s.add(403, "{}", page)
		s.get(403, "/v1/members", page)
	}
	s.SetAccess(Access{Token: "client"})
	s.remove(403, "0", asClient)
	s.remove(401, "0", "Authorization: Bearer ")

	s.SetAccess(Access{Token: "client", AdminToken: "admin"})
	s.add(403, "{}", asClient)
	s.remove(403, "0", asClient)
	s.remove(409, "0", asAdmin)
	s.get(200, "/v1/members", asClient)
	s.get(200, "/v1/members", asAdmin)

	s.SetAccess(Access{AdminToken: "admin"})
	s.remove(401, "0")
}
