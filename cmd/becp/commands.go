package main

import "github.com/spf13/cobra"

// addCommands groups the commands by job, in the order in which a newcomer needs them.
func addCommands(root *cobra.Command) {
	for _, group := range []struct {
		title    string
		commands []*cobra.Command
	}{
		{"Check the protocol", []*cobra.Command{checkCommand(), proveCommand(), replayCommand(), fuzzCommand(), exploreCommand(), specCommand()}},
		{"Judge a change", []*cobra.Command{auditCommand(), auditProbeCommand()}},
		{"Simulate and measure", []*cobra.Command{simCommand(), reproduceCommand(), mergeCommand()}},
		{"Run a cluster", []*cobra.Command{clusterCommand(), memberCommand(), initCommand(), nodeCommand(), submitCommand(), statusCommand(), ledgerCommand(), recoverCommand()}},
		{"Check a real cluster", []*cobra.Command{conformCommand(), linearizeCommand(), chaosCommand()}},
	} {
		root.AddGroup(&cobra.Group{ID: group.title, Title: group.title + ":"})
		for _, cmd := range group.commands {
			cmd.GroupID = group.title
			root.AddCommand(cmd)
		}
	}
}

func init() { cobra.EnableCommandSorting = false }
