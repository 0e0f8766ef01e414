package invariant

import "github.com/becp/becp/traces"

// Demand words an invariant for a reader who has not met it. It is "" for a user's own.
func Demand(name traces.Invariant) string { return demands[name] }

var demands = map[traces.Invariant]string{
	traces.PrefChain:        "A node must hold every block of the chain that it prefers.",
	traces.LedgerChain:      "Each block of a ledger must be the child of the one before.",
	traces.Immutable:        "A confirmed block must never be discarded, replaced or lost.",
	traces.AgreementOnChain: "Two different blocks must never be confirmed at one height.",
	traces.Validity:         "Every block that a node holds must have been proposed.",
	traces.MassConserved:    "The shares that nodes estimate counts from must add up.",
	traces.Votes:            "Every vote that a node counts must really have been cast.",
	traces.Progress:         "Once faults stop, every pending height must be confirmed.",
	traces.Refinement:       "Every step must be one that the proof of safety allows.",
	traces.Conformance:      "The implementation must do exactly what the model does.",
}
