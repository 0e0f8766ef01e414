// Package experiment holds the settings of the paper's experiment that the simulator and the evaluation share.
package experiment

import "time"

// Cycle is the time between two ticks of a node.
const Cycle = 351 * time.Millisecond
