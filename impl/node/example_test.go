package node_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/traces"
)

// inProcess is a transport between nodes of one process.
type inProcess struct {
	self  traces.NodeID
	nodes []*node.Node
}

func (inProcess) Ready(traces.NodeID) bool { return true }

func (t inProcess) Call(peer traces.NodeID, request []byte, done func([]byte, error)) {
	go t.nodes[peer].Handle(t.self, request, done)
}

// Three members in one process confirm a transaction once, though it is sent to two of them.
func Example() {
	dir, err := os.MkdirTemp("", "becp-example")
	check(err)
	defer os.RemoveAll(dir)

	nodes := make([]*node.Node, 3)
	for i := range nodes {
		id := node.Identity{Self: traces.NodeID(i), Members: len(nodes), Rules: traces.Preset(traces.Quorum)}
		path := filepath.Join(dir, fmt.Sprintf("node%d.db", i))
		check(node.CreateStore(path, id)) // once in a member's life

		file, err := store.Open(path)
		check(err)
		defer file.Close()

		nodes[i], err = node.New(node.Config{
			Identity: id, Cycle: 10 * time.Millisecond, Store: file, Transport: inProcess{id.Self, nodes},
		})
		check(err)
		defer nodes[i].Close()
	}
	for _, n := range nodes {
		n.Start()
	}

	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	for _, n := range nodes[:2] {
		ticket, err := n.Submit("order-17", []byte("hello"))
		check(err)
		receipt, err := ticket.Wait(ctx)
		check(err)
		fmt.Println("confirmed at height", receipt.Height)
	}

	_, err = nodes[2].Barrier(ctx)
	check(err)
	blocks, err := nodes[2].Blocks(1, 10)
	check(err)
	for _, b := range blocks {
		for _, tx := range b.Txs {
			fmt.Printf("block %d has %q\n", b.Height, tx.Data)
		}
	}
	// Output:
	// confirmed at height 1
	// confirmed at height 1
	// block 1 has "hello"
}

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}
