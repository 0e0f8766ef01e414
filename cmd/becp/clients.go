package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/daemon"
)

// clientFlags say which node a client command calls, and for how long.
type clientFlags struct {
	daemon.ClientOptions
	timeout time.Duration
}

var defaultAPI = fmt.Sprintf("http://127.0.0.1:%d", daemon.DefaultBasePort)

func (f *clientFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.URL, "api", "", "the node's URL (default $BECP_API, or "+defaultAPI+")")
	flags.StringVar(&f.Dir, "dir", "", "take the URL, token and certificate from this node folder")
	flags.StringVar(&f.TokenFile, "token-file", "", "a file with the node's token (default the token in $BECP_TOKEN)")
	flags.StringVar(&f.CAFile, "ca-file", "", "PEM certificates to trust for https, in place of the system's")
	flags.DurationVar(&f.timeout, "timeout", 30*time.Second, "how long to wait for an answer")
	cobra.CheckErr(cmd.MarkFlagDirname("dir"))
}

// call runs a request within the time limit, and words its failure.
func (f *clientFlags) call(cmd *cobra.Command, request func(context.Context, *client.Client) error) error {
	if f.timeout <= 0 {
		return errors.New("--timeout must be above 0")
	}
	if f.Dir == "" {
		f.URL = cmp.Or(f.URL, os.Getenv("BECP_API"), defaultAPI)
	}
	c, err := daemon.NewClient(f.ClientOptions)
	if err != nil {
		return err
	}
	if f.Admin {
		c.Token = cmp.Or(c.Token, os.Getenv("BECP_ADMIN_TOKEN"))
	}
	c.Token = cmp.Or(c.Token, os.Getenv("BECP_TOKEN"))
	ctx, cancel := context.WithTimeout(cmd.Context(), f.timeout)
	defer cancel()
	err = request(ctx, c)

	var refusal *client.Error
	var network *net.OpError
	switch {
	case err == nil:
		return nil
	case errors.As(err, &network) && network.Op == "dial":
		return fmt.Errorf("no node answers at %s (%w); start one with becp cluster, or name one with --api or --dir", c.URL, network.Err)
	case errors.As(err, &refusal) && refusal.Code == "unauthorized":
		if c.Token != "" {
			return fmt.Errorf("%s refused the token; each node has its own", c.URL)
		} else if f.Admin {
			return fmt.Errorf("%s needs its admin token; give it with --token-file, --dir or $BECP_ADMIN_TOKEN", c.URL)
		}
		return fmt.Errorf("%s needs its token; give it with --token-file, --dir or $BECP_TOKEN", c.URL)
	case cmd.Context().Err() != nil:
		err = errors.New("interrupted before the answer")
	case errors.Is(err, context.DeadlineExceeded):
		err = fmt.Errorf("%s gave no answer within the time limit of %v", c.URL, f.timeout)
	case refusal == nil || refusal.Code != "timeout":
		return err
	}
	fmt.Fprintln(cmd.ErrOrStderr(), "becp:", err)
	return exitInconclusive // the request may yet take effect
}
