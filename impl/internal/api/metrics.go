package api

import (
	"net/http"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/becp/becp/impl/node"
)

const metricPrefix = "becp_"

// metrics has a registry of its own, so that one process can run several nodes.
type metrics struct {
	requests     *prometheus.CounterVec
	confirmation prometheus.Histogram
	handler      http.Handler
}

func newMetrics(cfg *Config) *metrics {
	m := &metrics{
		requests: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: metricPrefix + "http_requests_total", Help: "Requests to the API.",
		}, []string{"route", "status"}),
		confirmation: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: metricPrefix + "confirmation_seconds", Help: "Time from a submit to its confirmation, for clients that waited.",
			Buckets: prometheus.ExponentialBuckets(0.005/8, 2, 17),
		}),
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(m.requests, m.confirmation, nodeCollector{cfg},
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	if cfg.Store != nil {
		registry.MustRegister(cfg.Store.collectors()...)
	}
	m.handler = promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
	return m
}

func (m *metrics) serve(w http.ResponseWriter, r *http.Request) error {
	m.handler.ServeHTTP(w, r)
	return nil
}

func (m *metrics) countRequest(route string, status int) {
	m.requests.WithLabelValues(route, strconv.Itoa(status)).Inc()
}

// nodeCollector reads the node and the transport at each scrape.
type nodeCollector struct{ cfg *Config }

func (c nodeCollector) Describe(out chan<- *prometheus.Desc) { prometheus.DescribeByCollect(c, out) }

func (c nodeCollector) Collect(out chan<- prometheus.Metric) {
	gauge := func(name string, value float64, help string) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc(metricPrefix+name, help, nil, nil), prometheus.GaugeValue, value)
	}
	counter := func(name string, value uint64, help string) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc(metricPrefix+name+"_total", help, nil, nil), prometheus.CounterValue, float64(value))
	}
	status, network := c.cfg.Node.Status(), c.cfg.Network.Counters()
	phases, count := phasesOf(&status), &status.Counters
	oneIf := map[bool]float64{true: 1}
	connected := 0.0
	for _, p := range c.cfg.Network.Neighbours() {
		connected += oneIf[p.Connected]
	}

	gauge("height", float64(status.Height), "Height of the ledger.")
	gauge("pref_height", float64(status.Pref.Height), "Height of B_pref.")
	gauge("blocks_in_propagation", float64(phases.Propagation), "Blocks of the preferred chain in Propagation.")
	gauge("blocks_in_agreement", float64(phases.Agreement), "Blocks of the preferred chain in Agreement.")
	gauge("size_estimate", status.SizeEstimate, "The node's estimate of the number of members.")
	gauge("members", float64(status.Members), "Members of the cluster.")
	gauge("peers_connected", connected, "Other members with a working connection.")
	gauge("stalled", oneIf[status.Stalled], "1 while there is work and nothing is being confirmed.")
	gauge("ready", oneIf[status.Trouble == ""], "1 while /readyz answers 200.")
	gauge("forked", oneIf[status.Trouble == node.Forked], "1 once the node has met a peer with another confirmed chain.")
	gauge("abstaining", oneIf[status.Abstaining], "1 while the node may have forgotten votes, and casts none.")
	gauge("lag_blocks", float64(status.Lag), "Blocks by which some peer is known to be ahead.")
	gauge("voters", float64(status.Voters), "Members that vote.")
	gauge("pool_transactions", float64(status.PoolTxs), "Unconfirmed transactions in the pool.")
	gauge("pool_bytes", float64(status.PoolBytes), "Size of the transactions in the pool.")
	gauge("messages_held", float64(status.Held), "Pushes and pulls that wait for bodies or for a commit.")

	counter("ticks", count.Ticks, "Cycles taken.")
	counter("messages_sent", count.Sent, "Pushes and pulls sent.")
	counter("messages_received", count.Received, "Pushes and pulls that reached the rules.")
	counter("messages_dropped", count.Dropped, "Pushes and pulls that arrived and did not reach the rules.")
	counter("messages_malformed", count.Malformed, "Messages that no honest peer sends.")
	counter("pushes_unanswered", count.Unanswered, "Pushes that brought no pull.")
	counter("blocks_proposed", count.Proposed, "Blocks that this node made.")
	counter("blocks_discarded", count.Discarded, "Blocks that gave way to a rival.")
	counter("blocks_confirmed", count.Confirmed, "Blocks confirmed.")
	counter("blocks_caught_up", count.CaughtUp, "Blocks confirmed through catch-up.")
	counter("forks_lost", count.ForksLost, "Blocks of this node that left the preferred chain unconfirmed.")
	counter("transactions_submitted", count.TxsSubmitted, "New transactions from this node's clients.")
	counter("transactions_refused", count.TxsRefused, "Transactions refused by a full pool.")
	counter("transactions_offered", count.TxsOffered, "Transactions handed to peers.")
	counter("transactions_confirmed", count.TxsConfirmed, "Transactions confirmed, whoever submitted them.")
	counter("barriers", count.Barriers, "Linearizable reads begun.")
	counter("bodies_fetched", count.BodiesFetched, "Block bodies fetched from peers.")
	counter("store_commits", count.Commits, "Durable writes to the store.")
	counter("peer_sent_bytes", network.SentBytes, "Bytes of requests and replies sent, without QUIC's own.")
	counter("peer_received_bytes", network.ReceivedBytes, "Bytes of requests and replies received, without QUIC's own.")
	counter("peer_failed_calls", network.FailedCalls, "Requests to peers that brought no reply.")
	counter("peer_refusals", network.Refused, "Handshakes refused for the peer's key, cluster, rules or wire version.")
}
