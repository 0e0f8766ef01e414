package becpsim

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/becp/becp/traces"
)

// MaxTracedNodes bounds a traced run, which keeps a file open for each node.
const MaxTracedNodes = 10_000

const clusterPrefix = "simulation with seed "

func (c *cluster) openTraces() error {
	if len(c.nodes) > MaxTracedNodes {
		return fmt.Errorf("a traced run can have at most the limit of %d nodes, not %d", MaxTracedNodes, len(c.nodes))
	}
	if err := removeOldTraces(c.cfg.TraceDir); err != nil {
		return err
	}
	for id := range traces.NodeID(len(c.nodes)) {
		header := traces.Header{
			Node: id, Members: len(c.nodes), Rules: c.cfg.Rules, Cluster: fmt.Sprint(clusterPrefix, c.cfg.Network.Seed),
		}
		recorder, err := traces.CreateRecorder(filepath.Join(c.cfg.TraceDir, traces.TraceFileName(id)), header)
		if err != nil {
			return err
		}
		c.nodes[id].trace = recorder
	}
	return nil
}

// removeOldTraces clears the traces of an earlier simulation, which a check of the
// folder would take for part of this one. Any other trace cannot be made again,
// so it refuses a folder that has one.
func removeOldTraces(dir string) error {
	files, err := os.ReadDir(dir)
	if err != nil && !os.IsNotExist(err) {
		return err
	}
	var old []string
	for _, file := range files {
		name := strings.ToLower(file.Name())
		if !strings.HasSuffix(name, ".jsonl") && !strings.HasSuffix(name, ".jsonl.gz") {
			continue
		}
		path := filepath.Join(dir, file.Name())
		if simulated, err := isSimulated(path); err != nil {
			return err
		} else if !simulated {
			return fmt.Errorf("%s is not from a simulation; move it away, or choose another folder for the traces", path)
		}
		old = append(old, path)
	}
	for _, path := range old {
		if err := os.Remove(path); err != nil {
			return err
		}
	}
	return nil
}

// isSimulated goes by the header. A killed simulation may have left a file empty.
func isSimulated(path string) (bool, error) {
	f, err := os.Open(path)
	if err != nil {
		return false, err
	}
	defer f.Close()
	start, err := io.ReadAll(io.LimitReader(f, 1024))
	return len(start) == 0 || bytes.Contains(start, []byte(`"cluster":"`+clusterPrefix)), err
}

func (w *worker) traceStep(n *node, in traces.Input, received traces.MessageID) traces.MessageID {
	n.core.State(&w.traced)
	return n.trace.Step(&in, received, &w.out.Output, &w.traced)
}

// closeTraces returns the first error only, since a full disk fails every file.
func (c *cluster) closeTraces(now time.Duration) (first error) {
	for id := range traces.NodeID(len(c.nodes)) {
		recorder := c.nodes[id].trace
		if c.isLive(id, now) {
			recorder.Stop()
		}
		if err := recorder.Close(); first == nil {
			first = err
		}
	}
	return first
}
