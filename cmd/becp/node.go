package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/becp/becp/cmd/becp/internal/tuning"
	"github.com/becp/becp/impl/daemon"
	"github.com/becp/becp/internal/textfile"
)

const allowUnsafeUsage = "run rules that are known to fork the chain, such as paper"

func nodeCommand() *cobra.Command {
	var options daemon.Options
	var logFormat string
	logFormats := []string{"text", "json"}
	cmd := &cobra.Command{
		Use:   "node --dir D",
		Short: "Run one node",
		Long: `Run the node in a folder that "becp init" made, until SIGTERM or Ctrl-C.

It prints one line once it serves clients, and logs to standard error. SIGHUP reloads
the API's tokens and certificate and the log level; if one is bad, all stay as they were.`,
		Example: "  becp node --dir demo/node0 --trace demo/traces/node0.jsonl",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if options.LogJSON = logFormat == "json"; !options.LogJSON && logFormat != "text" {
				return textfile.Unknown("log format", logFormat, logFormats)
			}
			options.Log = cmd.ErrOrStderr()
			hangups := make(chan os.Signal, 1)
			signal.Notify(hangups, syscall.SIGHUP) // for good, so that none can kill a node that is starting or stopping
			daemon.TuneCollector()
			d, err := daemon.Start(options)
			if err != nil {
				return err
			}
			ctx, stop := context.WithCancel(cmd.Context())
			defer stop()
			go reloadOn(ctx, hangups, d)
			go tuning.FollowLoad(ctx)
			err = show(cmd, d.Member, func(w io.Writer) { fmt.Fprintf(w, "node %d serves %s\n", d.Node, d.API) })
			if err != nil {
				stop()
			}
			return errors.Join(err, d.Wait(ctx))
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&options.Dir, "dir", "", "the node's folder")
	flags.StringVar(&options.Trace, "trace", "", "record every step in this file, or continue it, for becp conform")
	flags.BoolVar(&options.AllowUnsafe, "allow-unsafe", false, allowUnsafeUsage)
	flags.StringVar(&logFormat, "log-format", "text", "text or json")
	completeFlag(cmd, "log-format", logFormats, cobra.ShellCompDirectiveNoFileComp)
	cobra.CheckErr(errors.Join(cmd.MarkFlagRequired("dir"), cmd.MarkFlagDirname("dir")))
	return cmd
}

func reloadOn(ctx context.Context, hangups <-chan os.Signal, d *daemon.Daemon) {
	for {
		select {
		case <-hangups:
			_ = d.Reload() // it logs its error
		case <-ctx.Done():
			return
		}
	}
}
