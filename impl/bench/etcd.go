package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync/atomic"

	etcd "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
)

// withEtcd runs work on five members of etcd with default settings. They are called over gRPC, etcd's fastest path.
func withEtcd(ctx context.Context, dir string, work func(*cluster) error) error {
	port, err := freePorts(2 * members)
	if err != nil {
		return err
	}
	url := func(i int) string { return fmt.Sprintf("http://127.0.0.1:%d", port+i) }
	var peers []string
	for i := range members {
		peers = append(peers, fmt.Sprintf("m%d=%s", i, url(members+i)))
	}
	c, clients := &cluster{}, make([]*etcd.Client, members)
	defer c.stop()
	for i := range members {
		err := c.start(ctx, "etcd", "--name", fmt.Sprint("m", i), "--data-dir", fmt.Sprintf("%s/m%d", dir, i),
			"--initial-cluster", strings.Join(peers, ","), "--listen-client-urls", url(i), "--advertise-client-urls", url(i),
			"--listen-peer-urls", url(members+i), "--initial-advertise-peer-urls", url(members+i))
		if err != nil {
			return fmt.Errorf("%w; on Debian it is in the package etcd-server", err)
		}
	}
	for i := range members {
		if clients[i], err = etcd.New(etcd.Config{Endpoints: []string{url(i)}, Logger: zap.NewNop()}); err != nil {
			return err
		}
		defer clients[i].Close()
	}
	c.findFirst = func() error {
		return retry(ctx, func(ctx context.Context) error {
			for i, client := range clients {
				status, err := client.Status(ctx, url(i))
				switch {
				case err != nil:
					return err
				case status.Leader == 0:
					return errors.New("etcd has elected no leader")
				case status.Leader == status.Header.MemberId:
					c.first = i
				}
			}
			return nil
		})
	}
	if err := c.findFirst(); err != nil {
		return err
	}
	var key atomic.Int64
	c.put = func(ctx context.Context, node int, value []byte) error {
		_, err := clients[node].Put(ctx, strconv.FormatInt(key.Add(1), 10), string(value))
		return err
	}
	return work(c)
}
