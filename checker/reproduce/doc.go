// Package reproduce regenerates the tables and figures of the BECP paper from our own runs.
//
// A [Plan] says which simulations to run. [Run] runs them, and writes tables and plots into a folder. Each
// simulation is saved there as it ends, so a second call with the same folder goes on where the first stopped.
// A long plan can be split over machines with Options.Shard. For a single simulation, use package sim.
// docs/results/evaluation.md has the method and the results.
package reproduce
