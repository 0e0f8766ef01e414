package daemon_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"

	"golang.org/x/sync/errgroup"

	"github.com/becp/becp/impl/daemon"
	"github.com/becp/becp/traces"
)

// Three nodes in one process, on real sockets and files.
func Example() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	dir, err := os.MkdirTemp("", "becp-example")
	check(err)
	defer os.RemoveAll(dir)
	port, err := daemon.FreePorts(29_000+os.Getpid()%1000*3, 3)
	check(err)
	layout, err := daemon.InitLocal(daemon.LocalOptions{Dir: dir, Nodes: 3, Rules: traces.Preset(traces.Quorum), BasePort: port})
	check(err)

	ctx, stop := context.WithCancel(context.Background())
	var running errgroup.Group
	var nodes []*daemon.Daemon
	for _, member := range layout.Nodes {
		d, err := daemon.Start(daemon.Options{Dir: member.Dir, Log: io.Discard})
		check(err)
		running.Go(func() error { return d.Wait(ctx) })
		nodes = append(nodes, d)
	}

	ticket, err := nodes[0].Engine().Submit("", []byte("hello"))
	check(err)
	receipt, err := ticket.Wait(ctx)
	check(err)

	other, err := daemon.NewClient(daemon.ClientOptions{URL: nodes[2].API})
	check(err)
	page, err := other.LinearizableBlocks(ctx, receipt.Height, 1)
	check(err)
	fmt.Printf("height %d holds %s\n", receipt.Height, page.Blocks[0].Txs[receipt.Index])

	stop()
	check(running.Wait())
	// Output: height 1 holds hello
}
