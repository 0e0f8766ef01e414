package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/daemon"
	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/traces"
)

const adminHelp = `
If the node has a token, this needs its admin token: give --dir, or the node's
admin.token as --token-file, or set $BECP_ADMIN_TOKEN. It is safe to repeat.`

func memberCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "member",
		Short: "Add, remove and list the members of a running cluster",
		Example: `  becp member add "$(becp init --dir new --address 127.0.0.1:7405)"
  becp init --dir new --join http://127.0.0.1:7400
  becp node --dir new &
  becp member remove 0`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return fmt.Errorf("give add, remove or list; see %q", cmd.CommandPath()+" --help")
		},
	}
	cmd.AddCommand(memberAddCommand(), memberRemoveCommand(), memberListCommand())
	return cmd
}

func memberAddCommand() *cobra.Command {
	target := clientFlags{ClientOptions: daemon.ClientOptions{Admin: true}}
	cmd := &cobra.Command{
		Use:   `add "KEY ADDRESS"`,
		Short: "Add a node as a learner",
		Long: `Add a node, by the line that "becp init --address" printed for it.

It returns once the node is a learner. Then run "becp init --join" on its host,
and start it. It becomes a voter by itself when it has caught up.
` + adminHelp,
		Example: `  becp member add "$(becp init --dir new --address 127.0.0.1:7405)"`,
		Args:    cobra.RangeArgs(1, 2), // the line may have lost its quotes
		RunE: func(cmd *cobra.Command, args []string) error {
			newcomer, err := daemon.ParseMemberLine(strings.Join(args, " "))
			if err != nil {
				return err
			}
			return target.call(cmd, func(ctx context.Context, c *client.Client) error {
				m, err := c.AddMember(ctx, newcomer)
				if err != nil {
					return err
				}
				return show(cmd, m, func(w io.Writer) {
					fmt.Fprintf(w, "node %d is a %s\n", m.Node, m.Role)
					if m.Role == client.Learner {
						fmt.Fprintf(w, "\nOn its host, run: %s\n", commandLine("init", "--dir", "D", "--join", c.URL))
					}
				})
			})
		},
	}
	target.add(cmd)
	return cmd
}

func memberRemoveCommand() *cobra.Command {
	target := clientFlags{ClientOptions: daemon.ClientOptions{Admin: true}}
	cmd := &cobra.Command{
		Use:   "remove ID",
		Short: "Remove a node for good",
		Long: `Remove a node for good, and return once it is safe to switch it off.

If the node is up, it first stops taking transactions and sees those that it has
confirmed. A removal that would leave no reachable quorum is refused.
` + adminHelp,
		Example: "  becp member remove 0 --api http://127.0.0.1:7401",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			id, err := strconv.ParseUint(args[0], 10, 31)
			if err != nil {
				return fmt.Errorf("%s is not the number of a node; becp member list shows them", textfile.Quote(args[0]))
			}
			return target.call(cmd, func(ctx context.Context, c *client.Client) error {
				m, err := c.RemoveMember(ctx, traces.NodeID(id))
				if err != nil {
					return err
				}
				return show(cmd, m, func(w io.Writer) { fmt.Fprintf(w, "node %d is removed, and can be switched off\n", m.Node) })
			})
		},
	}
	target.add(cmd)
	return cmd
}

func memberListCommand() *cobra.Command {
	var target clientFlags
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "Show each member's role, and whether it can be reached",
		Example: "  becp member list --api http://127.0.0.1:7401",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return target.call(cmd, func(ctx context.Context, c *client.Client) error {
				list, err := c.Members(ctx)
				if err != nil {
					return err
				}
				return show(cmd, list, func(w io.Writer) { printMembers(w, list.Members) })
			})
		},
	}
	target.add(cmd)
	return cmd
}

func printMembers(w io.Writer, members []client.Member) {
	rows := [][]string{{"node", "role", "address", "key", "reachable"}}
	for _, m := range members {
		rows = append(rows, []string{strconv.Itoa(int(m.Node)), string(m.Role), cmp.Or(m.Address, "-"), m.Key, reachOf(m)})
	}
	printTable(w, rows)
}

func reachOf(m client.Member) string {
	const tooOld = "; its release is too old for changes of members"
	switch {
	case m.Role == client.Removed:
		return "-"
	case m.Reachable == nil:
		return "not asked"
	case m.TooOld && *m.Reachable:
		return "yes" + tooOld
	case m.TooOld:
		return "no" + tooOld
	case !*m.Reachable:
		return "no"
	case m.Abstains:
		return fmt.Sprintf("yes, at height %d; it abstains", m.Height)
	}
	return fmt.Sprintf("yes, at height %d", m.Height)
}
