package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/daemon"
	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/traces"
)

// localFlags are the flags with which init and cluster describe a cluster on one machine.
type localFlags struct {
	daemon.LocalOptions
	rules string
}

func (f *localFlags) add(cmd *cobra.Command, dir string, nodes int) {
	flags := cmd.Flags()
	flags.StringVar(&f.Dir, "dir", dir, "the folder to write")
	flags.IntVar(&f.Nodes, "nodes", nodes, "how many nodes to make on this machine")
	flags.DurationVar(&f.Cycle, "cycle", daemon.DefaultCycle, "the time between a node's pushes to a random peer, and the unit of its timeouts")
	flags.IntVar(&f.BasePort, "base-port", 0, fmt.Sprintf("node i takes this TCP and UDP port plus i (default the first free from %d)", daemon.DefaultBasePort))
	addRulesFlag(cmd, &f.rules, traces.Quorum)
	cobra.CheckErr(cmd.MarkFlagDirname("dir"))
}

func (f *localFlags) load() (err error) {
	if f.Cycle == 0 {
		return errors.New("--cycle must be above 0")
	} else if f.Dir == "" {
		return errors.New("--dir must name a folder")
	}
	if f.Rules, err = traces.LoadRules(f.rules); f.namesQuorum() {
		f.Rules = daemon.DefaultRules()
	}
	return err
}

// namesQuorum reports whether the rules were left to this release. A rules file is taken as it stands.
func (f *localFlags) namesQuorum() bool { return strings.EqualFold(f.rules, string(traces.Quorum)) }

func initCommand() *cobra.Command {
	var local localFlags
	var host daemon.HostOptions
	var members string
	var replaceStore bool
	running := clientFlags{timeout: time.Minute}
	cmd := &cobra.Command{
		Use:   "init --dir D (--nodes N | --address HOST:PORT | --members FILE | --join URL | --replace-store)",
		Short: "Make node folders, for one machine or for separate hosts",
		Long: `Make node folders, for one machine or for separate hosts.

With --nodes it writes D/node0, D/node1 and so on, ready to run on loopback.

On separate hosts it takes two steps, and no private key leaves its host. With
--address it makes a key and prints the host's line of a members file. With
--members it joins the cluster that those lines describe, and makes the store.
It first asks the members that are up, and refuses a key that has run before.

To join a cluster that is running, give the line to "becp member add" instead,
and then --join the API of any member, which tells the rules and the members.

A new quorum cluster has the switch fresh-pull on, which the first release does
not know. --members leaves it off if a member that is up runs without it, and so
does a rules file with only base = "quorum".

With --replace-store it gives a member whose store is lost a new one, if a quorum
of the others is up. The node then abstains until it has caught up and rejoined.
If the member has moved to a new host, wipe the old one first.`,
		Example: `  becp init --dir demo --nodes 3

  becp init --dir /var/lib/becp --address a.example:7400   # on each host; gather the lines
  becp init --dir /var/lib/becp --members members.txt      # on each host, with the same file`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := local.load(); err != nil {
				return err
			}
			if !cmd.Flags().Changed("join") && running.ClientOptions != (daemon.ClientOptions{}) {
				return errors.New("--token-file and --ca-file go only with --join")
			}
			switch given := cmd.Flags().Changed; {
			case replaceStore:
				return initReplace(cmd, local.Dir)
			case given("join"):
				return initNewcomer(cmd, local.Dir, &running)
			case given("nodes"):
				return initLocal(cmd, local.LocalOptions)
			case given("members"):
				return initJoin(cmd, daemon.JoinOptions{Dir: local.Dir, MembersFile: members, Rules: local.Rules, OrPreset: local.namesQuorum()})
			case given("address") || given("listen"):
				host.Dir, host.Cycle = local.Dir, local.Cycle
				return initHost(cmd, host)
			}
			return errors.New("give --nodes for a cluster on this machine, or --address and then --members for separate hosts")
		},
	}
	local.add(cmd, "", 0)
	flags := cmd.Flags()
	flags.StringVar(&host.Address, "address", "", "the HOST:PORT at which the other members reach this host, over UDP")
	flags.StringVar(&host.Listen, "listen", "", "the HOST:PORT to bind for peers, if it is not --address; alone, peers learn the address")
	flags.StringVar(&host.API, "api", "", "the HOST:PORT to bind for clients (default loopback, at the same port); any other host gets a token")
	flags.StringVar(&members, "members", "", "a file with the line of every member")
	flags.StringVar(&running.URL, "join", "", "the URL of a member's API, once becp member add has added this folder's key")
	flags.StringVar(&running.TokenFile, "token-file", "", "with --join, a file with that member's token (default the token in $BECP_TOKEN)")
	flags.StringVar(&running.CAFile, "ca-file", "", "with --join, PEM certificates to trust for https, in place of the system's")
	flags.BoolVar(&replaceStore, "replace-store", false, "give a member whose store is lost a new one, if a quorum of the others is up")
	cobra.CheckErr(cmd.MarkFlagRequired("dir"))
	return cmd
}

// onlyWith refuses flags that belong to another form of the command, which would else be ignored.
func onlyWith(cmd *cobra.Command, form string, strays ...string) error {
	for _, name := range strays {
		if cmd.Flags().Changed(name) {
			return fmt.Errorf("--%s does not go with --%s; see %q", name, form, cmd.CommandPath()+" --help")
		}
	}
	return nil
}

func initLocal(cmd *cobra.Command, options daemon.LocalOptions) error {
	if err := onlyWith(cmd, "nodes", "address", "listen", "api", "members"); err != nil {
		return err
	}
	layout, err := daemon.InitLocal(options)
	if err != nil {
		return err
	}
	return showLayout(cmd, layout, "Start them all with: "+commandLine("cluster", "--dir", options.Dir))
}

func initHost(cmd *cobra.Command, options daemon.HostOptions) error {
	if err := onlyWith(cmd, "address", "rules", "base-port"); err != nil {
		return err
	}
	line, err := daemon.Prepare(options)
	if err != nil {
		return err
	}
	result := struct {
		Dir    string `json:"dir"`
		Member string `json:"member"`
	}{options.Dir, line}
	return show(cmd, result, func(w io.Writer) { fmt.Fprintln(w, line) })
}

func initJoin(cmd *cobra.Command, options daemon.JoinOptions) error {
	if err := onlyWith(cmd, "members", "address", "listen", "api", "cycle", "base-port"); err != nil {
		return err
	}
	layout, err := daemon.Join(cmd.Context(), options)
	if err != nil {
		return err
	}
	return showLayout(cmd, layout, "Every host must show the same cluster and rules. Start this one with: "+commandLine("node", "--dir", options.Dir))
}

func initNewcomer(cmd *cobra.Command, dir string, running *clientFlags) error {
	if err := onlyWith(cmd, "join", "nodes", "members", "address", "listen", "api", "rules", "cycle", "base-port"); err != nil {
		return err
	}
	if running.URL == "" {
		return errors.New("--join must name the URL of a member")
	}
	return running.call(cmd, func(ctx context.Context, c *client.Client) error {
		layout, err := daemon.JoinRunning(ctx, dir, c)
		if err != nil {
			return err
		}
		return showLayout(cmd, layout, "It becomes a voter once it has caught up. Start it with: "+commandLine("node", "--dir", dir))
	})
}

func initReplace(cmd *cobra.Command, dir string) error {
	if err := onlyWith(cmd, "replace-store", "join", "nodes", "members", "address", "listen", "api", "rules", "cycle", "base-port"); err != nil {
		return err
	}
	const patience = time.Minute
	ctx, cancel := context.WithTimeout(cmd.Context(), patience)
	defer cancel()
	update, stop := startProgress("waiting for a quorum")
	layout, err := daemon.ReplaceStore(ctx, dir, update)
	stop()
	if err != nil {
		return err
	}
	return showLayout(cmd, layout, "The node has a new store, and will catch up. Start it with: "+commandLine("node", "--dir", dir))
}

// commandLine spells a becp command for the user to paste.
func commandLine(args ...string) string {
	line := "becp"
	for _, arg := range args {
		line += " " + textfile.ShellWord(arg)
	}
	return line
}

func showLayout(cmd *cobra.Command, layout *daemon.Layout, next string) error {
	warnOfTwo(cmd, layout)
	return show(cmd, layout, func(w io.Writer) {
		printClusterLine(w, layout)
		rows := [][]string{{"node", "folder", "api"}}
		for _, m := range layout.Nodes {
			rows = append(rows, []string{strconv.Itoa(int(m.Node)), m.Dir, m.API})
		}
		printTable(w, rows)
		fmt.Fprintf(w, "\n%s\n", next)
	})
}

func warnOfTwo(cmd *cobra.Command, layout *daemon.Layout) {
	if layout.Members == 2 {
		fmt.Fprintln(cmd.ErrOrStderr(), "becp: warning: two members survive no failure, since a quorum needs both; three survive one")
	}
}

func printClusterLine(w io.Writer, layout *daemon.Layout) {
	fmt.Fprintf(w, "cluster %.16s: members %d, rules %s, cycle %s\n\n", layout.Cluster, layout.Members, layout.Rules, layout.Cycle)
}
