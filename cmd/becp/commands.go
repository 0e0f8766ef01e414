package main

import "github.com/spf13/cobra"

func commands() []*cobra.Command {
	return []*cobra.Command{
		// Schedules against the model and the core.
		checkCommand(),
		fuzzCommand(),
		replayCommand(),

		// The proof, the spec and exhaustive search.
		proveCommand(), specCommand(), exploreCommand(),

		// Recorded traces.
		conformCommand(),
		linearizeCommand(),

		// Simulation.
		simCommand(),
		reproduceCommand(),

		// Changes and campaigns.
		auditCommand(),
		auditProbeCommand(),
		mergeCommand(),

		// The node and its clients.
		initCommand(),
		nodeCommand(),
		clusterCommand(),
		submitCommand(),
		statusCommand(),
		ledgerCommand(),
		chaosCommand(),
	}
}
