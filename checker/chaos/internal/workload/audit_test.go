package workload

import (
	"io"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/internal/linear"
	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/traces"
)

// chain makes a block of each one-letter transaction.
func chain(letters string) (blocks []client.Block) {
	var parent traces.Hash
	for i := range letters {
		header := client.Header{Height: uint64(i + 1), Parent: parent}
		copy(header.Hash[:], letters[:i+1])
		blocks, parent = append(blocks, client.Block{Header: header, Txs: [][]byte{{letters[i]}}}), header.Hash
	}
	return blocks
}

func TestAuditCatchesEachPlantedFault(t *testing.T) {
	promises := Promises{Accepted: []string{"c"}, History: linear.History{
		{Kind: linear.Submit, Value: "a", Outcome: linear.OK, At: linear.Position{Height: 1}},
		{Kind: linear.Submit, Value: "b", Outcome: linear.OK, At: linear.Position{Height: 2}},
		{Kind: linear.Submit, Value: "c", Outcome: linear.Unknown},
		{Kind: linear.Submit, Value: "d", Outcome: linear.Unknown},
	}}
	orphaned := chain("abc")
	orphaned[2].Parent = traces.Hash{9}
	type ledgers = [][]client.Block
	for name, c := range map[string]struct {
		ledgers          ledgers
		unsettled        bool
		lost, duplicated int
		broken           []traces.Invariant
	}{
		"sound":                    {ledgers: ledgers{chain("abc"), chain("abcd")}},
		"lagging":                  {ledgers: ledgers{chain("a"), chain("ab")}, unsettled: true},
		"lagging once settled":     {ledgers: ledgers{chain("a"), chain("abc")}, lost: 2, broken: []traces.Invariant{ExactlyOnce}},
		"acknowledged, and gone":   {ledgers: ledgers{chain("a")}, unsettled: true, lost: 1, broken: []traces.Invariant{ExactlyOnce}},
		"acknowledged, and moved":  {ledgers: ledgers{chain("acb")}, lost: 1, broken: []traces.Invariant{ExactlyOnce}},
		"accepted, and gone":       {ledgers: ledgers{chain("ab")}, lost: 1, broken: []traces.Invariant{ExactlyOnce}},
		"twice":                    {ledgers: ledgers{chain("abca")}, duplicated: 1, broken: []traces.Invariant{ExactlyOnce}},
		"invented":                 {ledgers: ledgers{chain("abcx")}, broken: []traces.Invariant{traces.Validity}},
		"forked":                   {ledgers: ledgers{chain("abcd"), chain("abdc")}, broken: []traces.Invariant{traces.AgreementOnChain}},
		"a block with no forebear": {ledgers: ledgers{orphaned}, broken: []traces.Invariant{traces.LedgerChain}},
	} {
		tally := Audit(promises, c.ledgers, !c.unsettled)
		var broken []traces.Invariant
		for _, v := range tally.Violations {
			broken = append(broken, v.Invariant)
		}
		require.Equal(t, c.broken, broken, name)
		require.Equal(t, [3]int{2, c.lost, c.duplicated}, [3]int{tally.Acknowledged, tally.Lost, tally.Duplicated}, name)
	}
}

func TestALostDiskExcusesOnlyWhatFollowedItsCheckpoint(t *testing.T) {
	node := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, `{"id":"1","status":"confirmed","height":1}`)
	}))
	defer node.Close()
	w := New([]string{node.URL, node.URL})
	defer w.Close()
	w.accepted["before"] = acceptance{node: 0, id: "1"}
	require.NoError(t, w.Checkpoint(t.Context(), 0))
	w.accepted["after"], w.accepted["elsewhere"] = acceptance{node: 0, id: "2"}, acceptance{node: 1, id: "3"}
	w.Excuse(0)
	require.Equal(t, []string{"before", "elsewhere"}, w.Promises().Accepted)
}
