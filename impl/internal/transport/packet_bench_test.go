package transport

import (
	"testing"

	"github.com/stretchr/testify/require"
)

// BenchmarkPacketSize shows what packets of a fixed size cost beside those that discovery finds on a path of 1,500 bytes.
func BenchmarkPacketSize(b *testing.B) {
	request := make([]byte, 256<<10)
	for _, name := range []string{"fixed", "discovered"} {
		b.Run(name, func(b *testing.B) {
			change := func(c *Config) { c.discoverMTU = name == "discovered" }
			caller := start(b, 1, start(b, 0, nil, echo, change), echo, change)
			caller.reach(b, 0)
			b.SetBytes(2 * int64(len(request)))
			for b.Loop() {
				_, err := caller.request(0, request)
				require.NoError(b, err)
			}
			stats := caller.peer(0).allLinks()[0].conn.ConnectionStats()
			b.ReportMetric(float64(stats.PacketsSent)/float64(b.N), "packets/op")
			b.ReportMetric(float64(stats.BytesSent)/float64(b.N*len(request)), "sent/payload")
		})
	}
}
