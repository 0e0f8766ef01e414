package main

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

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

It prints one line once it serves clients, and logs to standard error.`,
		Example: "  becp node --dir demo/node0 --trace demo/traces/node0.jsonl",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if options.LogJSON = logFormat == "json"; !options.LogJSON && logFormat != "text" {
				return textfile.Unknown("log format", logFormat, logFormats)
			}
			options.Log = cmd.ErrOrStderr()
			d, err := daemon.Start(options)
			if err != nil {
				return err
			}
			ctx, stop := context.WithCancel(cmd.Context())
			defer stop()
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
