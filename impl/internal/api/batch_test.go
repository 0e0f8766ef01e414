package api

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/internal/fuzztest"
)

func (s *served) batch(status int, query, body string, headers ...string) string {
	s.t.Helper()
	return s.expect(status, http.MethodPost, "/v1/batch"+query, strings.NewReader(body), headers...)
}

func TestEachTransactionOfABatchIsAnsweredInOrder(t *testing.T) {
	s := serve(t, 1, "")
	earlier := decode[client.Receipt](t, s.post(200, "", "paid", "Idempotency-Key: é/1"))
	results, err := s.SubmitBatch(t.Context(), []client.BatchTx{
		{Key: "é/1", Data: []byte("paid")}, {Key: "é/1", Data: []byte("other")}, {Data: make([]byte, node.MaxTxBytes+1)},
		{Key: `"quoted"`, Data: []byte("a")}, {}, {Data: []byte("c")}, {Data: []byte("no room")},
	})
	require.NoError(t, err)
	var got []string
	for _, r := range results {
		got = append(got, string(r.Status)+" "+r.Code)
	}
	assert.Equal(t, []string{"confirmed ", "refused key-reused", "refused too-large", "confirmed ", "confirmed ", "confirmed ", "refused busy"}, got)
	assert.Equal(t, client.BatchResult{ID: earlier.ID, Status: client.Confirmed, Height: 1}, results[0])
	assert.Equal(t, client.BatchResult{ID: results[5].ID, Status: client.Confirmed, Height: 2, Index: 2}, results[5])
	assert.Equal(t, [][]byte{[]byte("a"), {}, []byte("c")}, decode[client.Page](t, s.get(200, "/v1/blocks")).Blocks[1].Txs)
	assert.Contains(t, s.post(200, "", "a", `Idempotency-Key: "quoted"`), results[3].ID)
	assert.JSONEq(t, `{"results":[]}`, s.batch(200, "", "\ufeff { \"txs\" : [ ] }\r\n"))
	s.requireAllRoomFree("a batch")
}

func TestWhatABatchCallsPendingIsOnDisk(t *testing.T) {
	for _, query := range []string{"?wait=false", "?timeout=1ms"} {
		s := serve(t, 3, "")
		answer := s.batch(200, query, `{"txs":[{"key":"k","data":"YQ=="},{"key":null,"data":""},{"key":"k","data":"Yg=="}]}`)
		assert.Equal(t, 2, strings.Count(answer, `"pending"`), answer)
		report, err := node.Verify(t.Context(), s.db)
		require.NoError(t, err)
		assert.Equal(t, 2, report.Accepted)
	}
}

func TestAMalformedBatchHasNoEffect(t *testing.T) {
	s := serve(t, 1, "")
	const good = `{"txs":[{"data":""},`
	for body, cause := range map[string]string{
		``:                                          "does not begin",
		`[{"data":""}]`:                             "does not begin",
		`{"tx":[]}`:                                 "does not begin",
		good + `{"kye":"k","data":""}]}`:            `transaction 1: json: unknown field \"kye\"`,
		good + `{"key":"k"}]}`:                      `transaction 1 has no \"data\"`,
		good + `null]}`:                             `transaction 1 has no \"data\"`,
		good + `{"data":"not base64"}]}`:            "base64",
		good + `{"data":[1,2]}]}`:                   "base64",
		good + `{"key":"","data":""}]}`:             "empty or blank",
		good + `{"key":"k ","data":""}]}`:           "padded",
		good + `{"key":"k\n1","data":""}]}`:         "control",
		good + `{"key":7,"data":""}]}`:              "not a string",
		good + `{"key":"\ud800","data":""}]}`:       "UTF-8",
		good + "{\"key\":\"\xff\",\"data\":\"\"}]}": "UTF-8",
		good + `{"data":""}`:                        "transaction",
		good + `{"data":""}],"txs":[]}`:             "does not end",
		good + `{"data":""}]}{}`:                    "follows",
	} {
		assert.Contains(t, s.batch(400, "", body), cause, body)
	}
	assert.Contains(t, s.batch(400, "", `{"txs":[]}`, "Idempotency-Key: k"), "its own")
	assert.Zero(t, s.cfg.Node.Status().Counters.TxsSubmitted)
	s.requireAllRoomFree("a malformed batch")
}

func TestTheLimitsOfABatch(t *testing.T) {
	s := serve(t, 1, "")
	of := func(txs int) string {
		return `{"txs":[` + strings.Repeat(`{"key":"k","data":""},`, txs-1) + `{"data":""}]}`
	}
	full, err := parseBatch([]byte(of(client.MaxBatchTxs)))
	require.NoError(t, err)
	assert.Len(t, full, client.MaxBatchTxs)
	s.batch(413, "", of(client.MaxBatchTxs+1))
	padded := of(1) + strings.Repeat(" ", client.MaxBatchBytes-len(of(1)))
	s.batch(200, "", padded)
	s.batch(413, "", padded+" ")

	require.True(t, s.waiting.TryAcquire(maxWaiting-1))
	s.batch(200, "", of(txsPerPlace-1))
	s.batch(429, "", of(txsPerPlace))
	s.waiting.Release(maxWaiting - 1)
	s.requireAllRoomFree("a batch over a limit")
}

// Whatever the quick reader accepts, encoding/json reads in just the same way.
func FuzzPlainBatch(f *testing.F) {
	fuzztest.Prepare(f)
	const usual = `{"txs": [{"key": "é", "data": "aGk="}, {"data":""}]}` + "\n"
	f.Add(usual)
	for _, change := range [][2]string{{"é", `\"`}, {"é", "a\tb"}, {"é", ""}, {"aG", "a\nG"}, {`""`, `"`}, {"}]", "},]"}, {"]}", "]}}"}, {`", "`, `" "`}} {
		f.Add(strings.Replace(usual, change[0], change[1], 1))
	}
	f.Fuzz(func(t *testing.T, body string) {
		got, plain := parsePlainBatch([]byte(body))
		if require.True(t, plain || body != usual); plain {
			want, err := parseAnyBatch([]byte(body))
			require.NoError(t, err)
			require.Equal(t, want, got)
		}
	})
}
