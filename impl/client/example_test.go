package client_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"time"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/daemon"
	"github.com/becp/becp/traces"
)

// startNodes runs a cluster of three in this process, but leaves its first node down. It returns all three URLs.
func startNodes() (urls []string, stop func()) {
	dir, err := os.MkdirTemp("", "becp")
	check(err)
	port, err := daemon.FreePorts(29_000, 3)
	check(err)
	layout, err := daemon.InitLocal(daemon.LocalOptions{Dir: dir, Nodes: 3, Rules: traces.Preset(traces.Quorum), BasePort: port})
	check(err)
	var running []*daemon.Daemon
	for i, member := range layout.Nodes {
		if urls = append(urls, member.API); i > 0 {
			d, err := daemon.Start(daemon.Options{Dir: member.Dir, Log: io.Discard})
			check(err)
			running = append(running, d)
		}
	}
	return urls, func() {
		now, cancel := context.WithCancel(context.Background())
		cancel()
		check(errors.Join(running[0].Wait(now), running[1].Wait(now), os.RemoveAll(dir)))
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// The first node is down, so each call moves on to another.
func ExampleCluster() {
	urls, stop := startNodes()
	defer stop()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()

	nodes := client.NewCluster(urls...)
	receipt, err := nodes.Submit(ctx, "", []byte("hello"))
	check(err)

	done := errors.New("done")
	err = nodes.Follow(ctx, receipt.Height, func(b client.Block) error {
		fmt.Printf("%s: %s\n", receipt.Status, b.Txs[receipt.Index])
		return done
	})
	fmt.Println(err)
	// Output:
	// confirmed: hello
	// done
}

// A key stands for the first bytes that were confirmed with it, at every node.
func ExampleClient_Submit() {
	urls, stop := startNodes()
	defer stop()
	ctx := context.Background()

	one, other := client.Client{URL: urls[1]}, client.Client{URL: urls[2]}
	first, err := one.Submit(ctx, "order-17", []byte("pay 5"))
	check(err)
	again, err := other.Submit(ctx, "order-17", []byte("pay 5"))
	check(err)
	fmt.Println(again == first)

	_, err = other.Submit(ctx, "order-17", []byte("pay 50"))
	if refusal, ok := errors.AsType[*client.Error](err); ok {
		fmt.Println(refusal.Code)
	}
	// Output:
	// true
	// key-reused
}
