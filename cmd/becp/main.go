// Becp checks, simulates and runs the Blockchain Epidemic Consensus Protocol.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/becp/becp/internal/textfile"
)

// exitCode ends the program with a status, after the command has printed its result.
type exitCode int

const (
	exitViolated     exitCode = 1
	exitBadInput     exitCode = 2
	exitInconclusive exitCode = 3
)

func (c exitCode) Error() string { return fmt.Sprintf("exit status %d", int(c)) }

func main() { os.Exit(run()) }

func run() int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second Ctrl-C kills at once

	err := rootCommand().ExecuteContext(ctx)
	var code exitCode
	if err != nil && !errors.As(err, &code) {
		fmt.Fprintln(os.Stderr, "becp:", err)
		code = exitBadInput
	}
	return int(code)
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "becp",
		Short: "Check, simulate and run the Blockchain Epidemic Consensus Protocol",
		Long: `Check, simulate and run the Blockchain Epidemic Consensus Protocol.

Exit status: 0 holds, 1 violated, 2 bad usage or input, 3 inconclusive.`,
		Example:       "  becp check",
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
		Args:          cobra.ArbitraryArgs,
		RunE:          listCommands,
	}
	root.PersistentFlags().Bool("json", false, "print the result as one JSON object")
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see %q", err, cmd.CommandPath()+" --help")
	})
	addCommands(root)
	showUsageOnBadArgs(root)
	return root
}

// showUsageOnBadArgs says what a command takes, since cobra's own message only counts the arguments.
func showUsageOnBadArgs(cmd *cobra.Command) {
	if validate := cmd.Args; validate != nil {
		cmd.Args = func(cmd *cobra.Command, args []string) error {
			if err := validate(cmd, args); err != nil {
				return fmt.Errorf("%w; usage: %s", err, cmd.UseLine())
			}
			return nil
		}
	}
	for _, sub := range cmd.Commands() {
		showUsageOnBadArgs(sub)
	}
}

// version is the module's, which Go derives from the revision. It is "(devel)" under go run.
func version() string {
	if build, ok := debug.ReadBuildInfo(); ok && build.Main.Version != "" {
		return build.Main.Version
	}
	return "unknown"
}

func listCommands(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return cmd.Help()
	}
	var names []string
	for _, sub := range cmd.Commands() {
		if sub.IsAvailableCommand() {
			names = append(names, sub.Name())
		}
	}
	return textfile.Unknown("command", args[0], names)
}
