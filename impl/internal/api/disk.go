package api

import (
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/becp/becp/impl/store"
)

// TimedStore is a store whose commits show in the metrics.
type TimedStore struct {
	store.Store
	took  prometheus.Histogram
	began atomic.Pointer[time.Time] // of the commit under way, or nil
}

// Timed wraps a store.
func Timed(s store.Store) *TimedStore {
	return &TimedStore{Store: s, took: prometheus.NewHistogram(prometheus.HistogramOpts{
		Name: metricPrefix + "store_sync_seconds", Help: "Time to write a commit and sync it.",
		Buckets: prometheus.ExponentialBuckets(0.000125, 2, 18),
	})}
}

// Commit implements store.Store.
func (s *TimedStore) Commit(writes []store.Write, done func(error)) {
	began := time.Now()
	s.began.Store(&began)
	s.Store.Commit(writes, func(err error) {
		s.began.Store(nil)
		s.took.Observe(time.Since(began).Seconds())
		done(err)
	})
}

// collectors include the age of the commit under way, since one that hangs never reaches the histogram.
func (s *TimedStore) collectors() []prometheus.Collector {
	return []prometheus.Collector{s.took, prometheus.NewGaugeFunc(prometheus.GaugeOpts{
		Name: metricPrefix + "store_sync_waiting_seconds", Help: "Age of the commit under way, or 0.",
	}, func() float64 {
		if began := s.began.Load(); began != nil {
			return time.Since(*began).Seconds()
		}
		return 0
	})}
}
