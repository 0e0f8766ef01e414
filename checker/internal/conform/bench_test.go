package conform

import (
	"bufio"
	"errors"
	"flag"
	"io"
	"os"
	"path/filepath"
	"runtime/debug"
	"runtime/metrics"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

var (
	benchEvents = flag.Uint64("events", 1_000_000, "events in the benchmark's traces")
	benchDir    = flag.String("keep", "", "a folder in which to keep the benchmark's traces")
)

// BenchmarkCheck reads the files of five busy nodes, in which most messages carry several blocks.
func BenchmarkCheck(b *testing.B) {
	for _, base := range []traces.Base{traces.Quorum, traces.Repaired} {
		b.Run(string(base), func(b *testing.B) {
			paths := writeTraces(b, base)
			debug.FreeOSMemory()
			var report *Report
			var peak, size uint64
			for b.Loop() {
				var sources []Source
				for _, path := range paths {
					f, err := os.Open(path)
					require.NoError(b, err)
					b.Cleanup(func() { f.Close() })
					sources = append(sources, Source{path, f})
				}
				var err error
				report, err = Check(b.Context(), sources, Options{ClaimedOnly: true, Progress: func(int) { peak = max(peak, memoryInUse()) }})
				require.NoError(b, err)
				require.Equal(b, verdict.Holds, report.Verdict)
			}
			for _, path := range paths {
				info, err := os.Stat(path)
				require.NoError(b, err)
				size += uint64(info.Size())
			}
			b.ReportMetric(float64(report.Events*b.N)/b.Elapsed().Seconds(), "events/s")
			b.ReportMetric(float64(peak)/1e6, "peak-MB")
			b.ReportMetric(float64(size)/float64(report.Events), "B/event")
			b.ReportMetric(float64(report.Height), "blocks")
		})
	}
}

func memoryInUse() uint64 {
	samples := []metrics.Sample{{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
	metrics.Read(samples)
	return samples[0].Value.Uint64() - samples[1].Value.Uint64()
}

func writeTraces(b *testing.B, base traces.Base) (paths []string) {
	dir := b.TempDir()
	if *benchDir != "" {
		dir = filepath.Join(*benchDir, string(base))
		require.NoError(b, os.MkdirAll(dir, 0o755))
	}
	var writers []io.Writer
	for id := range traces.NodeID(5) {
		f, err := os.Create(filepath.Join(dir, traces.TraceFileName(id)))
		require.NoError(b, err)
		buffered := bufio.NewWriterSize(f, 1<<20)
		defer func() { require.NoError(b, errors.Join(buffered.Flush(), f.Close())) }()
		paths, writers = append(paths, f.Name()), append(writers, buffered)
	}
	c := newCluster(b, traces.Preset(base), 1, writers)
	c.faults = 0
	if base != traces.Quorum {
		c.proposals = 0.02 // a block takes some twenty cycles here
	}
	for events := uint64(0); events < *benchEvents; {
		c.move()
		events = 0
		for _, m := range c.members {
			events += m.recorder.Seq()
		}
	}
	c.run(0)
	return paths
}
